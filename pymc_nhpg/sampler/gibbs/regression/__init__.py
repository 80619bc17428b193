"""The moves of the mean and of the family's parameters, given the states."""

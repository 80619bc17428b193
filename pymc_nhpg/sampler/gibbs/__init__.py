"""The paper's moves: the states given the parameters, and the parameters given the states."""

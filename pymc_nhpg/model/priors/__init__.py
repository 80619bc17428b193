"""The priors as the user states them, and as the data complete them."""

"""The families' default priors, and the laws of their parameters."""

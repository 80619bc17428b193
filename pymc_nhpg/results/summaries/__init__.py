"""Tables that describe a fit: its parameters, states and predictors."""

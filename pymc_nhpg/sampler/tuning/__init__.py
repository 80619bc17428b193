"""Finding the modes, and fitting proposals to them."""

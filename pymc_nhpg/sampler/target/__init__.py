"""The posterior as a function of one flat vector."""

"""The posterior as a function of one flat vector, and its Gaussian conditionals."""

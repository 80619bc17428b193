"""Families whose kernels are compiled from a PyMC distribution, and those of users."""

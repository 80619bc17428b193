"""Moves with the states summed out."""

"""Moves that free the parameters from the states, mostly by summing those out."""

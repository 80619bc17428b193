"""What one HMM is: its structure, names, priors and units."""

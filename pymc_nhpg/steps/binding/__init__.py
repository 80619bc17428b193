"""From an HMM in a PyMC model to the sampler's target, and between points and draws."""

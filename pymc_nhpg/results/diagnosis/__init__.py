"""Whether the chains and the fit can be trusted."""

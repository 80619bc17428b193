"""Several responses as one family."""

"""Small real problems, with answers from a method that shares no code with the package."""

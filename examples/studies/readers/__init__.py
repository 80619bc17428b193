"""Readers of the files that FRED, Goyal and French publish."""

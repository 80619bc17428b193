"""Users' tables, read, ordered and checked, down to one table of floats."""

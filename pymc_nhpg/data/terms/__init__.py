"""Formulas, and the columns that they make of a table."""

"""Forecasts: their rows, their paths, and the mixtures that they carry."""

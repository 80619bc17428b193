"""Simulating the model forward: freely, through gaps, and through given values."""

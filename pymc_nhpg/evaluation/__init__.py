"""Judging forecasts: scores, backtests, and data whose truth is known."""

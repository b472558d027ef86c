"""Observed survival curves, and those that a fit expects."""

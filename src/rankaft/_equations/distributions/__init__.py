"""Estimates of the residual distribution and of their errors, as values."""

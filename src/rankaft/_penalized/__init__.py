"""Gehan's loss with an elastic net: its descent, path and cross-validation."""

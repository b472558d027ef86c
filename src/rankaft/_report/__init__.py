"""Summaries and tables, made from plain values."""

"""Scores in the form that the core takes."""

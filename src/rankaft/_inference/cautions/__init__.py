"""Checks of a finished fit that end in a warning."""

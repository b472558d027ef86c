"""The model: checked data bound to a score."""

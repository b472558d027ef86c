"""From a fit to the lines and facts of its summary."""

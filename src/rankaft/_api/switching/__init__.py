"""Treatment switching: the fit, its result and its summary."""

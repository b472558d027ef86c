"""From flags and columns to a model, its fit and its predictions."""

"""G-estimation for trials in which patients switch treatment."""

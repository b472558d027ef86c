"""The spline and the sums for interval times."""

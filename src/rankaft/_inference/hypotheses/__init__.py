"""Score tests, the intervals that invert them, and tests of the model."""

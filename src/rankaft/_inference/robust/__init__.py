"""The variance of Ψₙ from independent units, and its degrees of freedom."""

"""Ψₙ and Σ̂ for right-censored times."""

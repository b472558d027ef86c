"""Ψₙ and Σ̂ for delayed entry and covariates that change."""

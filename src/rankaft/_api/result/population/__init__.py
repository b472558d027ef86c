"""Answers for a population: standardised curves, cumulative incidence and mean counts."""

"""Figures of a fit. Each draws on a matplotlib Axes and returns it. Needs the ``plot`` extra."""

from ._checks import drift, imputed_ranks
from ._curves import kaplan_meier, residual_survival, survival
from ._estimates import effect, forest, score_profile
from ._penalized import coefficient_path, path_loss
from ._population import cumulative_incidence, mean_count, standardized
from ._switching import counterfactual, g_estimation

__all__ = [
    "coefficient_path",
    "counterfactual",
    "cumulative_incidence",
    "drift",
    "effect",
    "forest",
    "g_estimation",
    "imputed_ranks",
    "kaplan_meier",
    "mean_count",
    "path_loss",
    "residual_survival",
    "score_profile",
    "standardized",
    "survival",
]

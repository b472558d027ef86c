"""Rank-based estimation of the accelerated failure time model with censored data."""

import importlib as _importlib
from typing import Any as _Any

from . import datasets, scores, simulate
from ._api.many.many import ManyResult, fit_many
from ._api.model.model import RankAFT
from ._api.penalized.path import penalized_path
from ._api.penalized.result import PenalizedPath
from ._api.pooling.fitting import fit_imputed
from ._api.pooling.result import PooledResult
from ._api.result.population.incidence import cumulative_incidence
from ._api.result.population.standardized import Standardized
from ._api.result.result import RankAFTResult
from ._api.result.saved import SavedModel, load
from ._api.result.term_tests import TestTable
from ._api.switching.fit import fit_switching
from ._api.switching.result import SwitchingResult
from ._equations.counting.product_limit import ResidualDistribution, self_consistent
from ._estimation.hypothesis import TestResult
from ._estimation.roots import Convergence
from ._inference.variance.bootstrap import Bootstrap
from ._inference.variance.huang import Huang
from ._inference.variance.monte_carlo import MonteCarlo
from ._prediction.estimate import Estimate
from ._report.summary import Summary
from ._support.warnings import ConvergenceWarning, InferenceWarning, UnboundedWarning

__version__ = "0.3.0"

__all__ = [
    "Bootstrap",
    "Convergence",
    "ConvergenceWarning",
    "Estimate",
    "Huang",
    "InferenceWarning",
    "ManyResult",
    "MonteCarlo",
    "PenalizedPath",
    "PooledResult",
    "RankAFT",
    "RankAFTResult",
    "ResidualDistribution",
    "SavedModel",
    "Standardized",
    "Summary",
    "SwitchingResult",
    "TestResult",
    "TestTable",
    "UnboundedWarning",
    "cumulative_incidence",
    "datasets",
    "fit_imputed",
    "fit_many",
    "fit_switching",
    "load",
    "penalized_path",
    "scores",
    "self_consistent",
    "simulate",
]


def __getattr__(name: str) -> _Any:
    # These two need optional packages, so they load on first use.
    if name in ("plot", "sklearn"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

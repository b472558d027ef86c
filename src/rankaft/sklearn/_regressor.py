"""The ordinary fit as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import scores as _scores
from .._api.model import model as _model
from .._data.outcomes.times import EXACT_ZERO_REMEDY, Times
from ._base import SurvivalRegressor


class RankAFTRegressor(SurvivalRegressor):
    """The rank-based accelerated failure time model, for pipelines and cross-validation.

    `y` is a structured array of an event field, boolean or 0/1, and a time field, as
    scikit-survival makes, or a plain vector of uncensored times. `X` must have full rank and no
    constant column, so encode factors with ``OneHotEncoder(drop="first")``.

    Parameters
    ----------
    scores, log_time
        As for :class:`rankaft.RankAFT`.
    variance
        As for :meth:`rankaft.RankAFT.fit`, but None by default: predictions need none.
    random_state : int, optional
        The seed of a Monte Carlo or bootstrap variance.
    predicts : {"time", "risk"}
        What :meth:`predict` gives. scikit-survival's concordance and AUC scorers need "risk",
        which is high when survival is short.

    Attributes
    ----------
    coef_ : ndarray
        The estimate of β.
    intercept_ : float
        The median residual, or the largest residual if the median is not reached.
    result_ : rankaft.RankAFTResult
        The whole fit.
    """

    def __init__(
        self,
        scores: str | _scores.Score = "wilcoxon",
        *,
        log_time: bool = True,
        variance: Any = None,
        random_state: int | None = None,
        predicts: str = "time",
    ) -> None:
        self.scores = scores
        self.log_time = log_time
        self.variance = variance
        self.random_state = random_state
        self.predicts = predicts

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> RankAFTRegressor:
        """Fit the model. `sample_weight` are the `weights` of :class:`rankaft.RankAFT`."""
        time, event, X, weights = self._read_fit_arguments(X, y, sample_weight)
        if self.log_time and np.any(time <= 0):  # the model would advise an option that we lack
            rows = None if weights is None else np.flatnonzero(weights)
            Times(time, None, event).check_positive(rows, EXACT_ZERO_REMEDY)
        names = getattr(self, "feature_names_in_", None)
        model = _model.RankAFT(
            time, event, X, scores=self.scores, log_time=self.log_time, names=names, weights=weights
        )
        self.result_ = model.fit(variance=self.variance, rng=self.random_state)
        self._set_fitted(self.result_.coef, model.residual_distribution(self.result_.coef))
        return self

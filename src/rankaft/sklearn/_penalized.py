"""The penalised fit as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._api.penalized.path import penalized_path
from .._data.columns.checks import check_between, check_choice
from .._support.optional import require
from .._support.typing import Bools, Floats
from ._base import SurvivalRegressor


class PenalizedRankAFTRegressor(SurvivalRegressor):
    """The lasso, ridge or elastic net on Gehan's loss, for pipelines and searches.

    `y` is as for :class:`RankAFTRegressor`. `X` may have more columns than rows, and constant or
    duplicate ones. Its columns are scaled for the penalty, so they need no scaler.

    Parameters
    ----------
    alpha : float, optional
        The penalty. By default it is chosen by cross-validation along the default path.
    l1_ratio, penalty_factor, alpha_min_ratio, tol, log_time, n_jobs
        As for :func:`rankaft.penalized_path`.
    cv : int, splitter or list of splits, default 5
        The folds that choose alpha. A splitter is given the events as its classes. Its test sets
        must hold each row once, and each must be trained on all other rows.
    rule : {"best", "one_se"}
        Take the alpha with the least held-out loss, or the largest within a standard error of it.
    predicts : {"time", "risk"}
        As for :class:`RankAFTRegressor`.
    random_state : int or None, default 0
        The seed of the folds.

    Attributes
    ----------
    alpha_ : float
        The penalty that was used.
    coef_ : ndarray
        The coefficients, in the units of X.
    intercept_ : float
        The median residual, or the largest residual if the median is not reached.
    path_ : rankaft.PenalizedPath
        The whole path, with the held-out losses if alpha was chosen.
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
        l1_ratio: float = 1.0,
        penalty_factor: Any = None,
        cv: Any = 5,
        rule: str = "best",
        alpha_min_ratio: float | None = None,
        tol: float = 1e-3,
        log_time: bool = True,
        predicts: str = "time",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.penalty_factor = penalty_factor
        self.cv = cv
        self.rule = rule
        self.alpha_min_ratio = alpha_min_ratio
        self.tol = tol
        self.log_time = log_time
        self.predicts = predicts
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> PenalizedRankAFTRegressor:
        """Fit the model. Whole numbers as `sample_weight` are counts, and others are weights."""
        check_choice("rule", self.rule, ("best", "one_se"))
        time, event, X, weights = self._read_fit_arguments(X, y, sample_weight)
        # scikit-learn takes a weight of two to mean a row twice, in the standard deviations too.
        whole = weights is not None and not (weights % 1).any()
        choice: dict[str, Any] = {"alphas": self.alpha}
        if self.alpha is None:
            choice = {"cv": _folds(self.cv, X, event), "alpha_min_ratio": self.alpha_min_ratio}
        else:
            check_between("alpha", self.alpha, 0, np.inf)
        self.path_ = path = penalized_path(
            time,
            event,
            X,
            l1_ratio=self.l1_ratio,
            penalty_factor=self.penalty_factor,
            weights=None if whole else weights,
            counts=weights if whole else None,
            log_time=self.log_time,
            names=getattr(self, "feature_names_in_", None),
            tol=self.tol,
            rng=self.random_state,
            n_jobs=self.n_jobs,
            **choice,
        )
        chosen = path.best_alpha if self.rule == "best" else path.one_se_alpha
        self.alpha_ = chosen or float(path.alphas[0])
        self._set_fitted(path.coef_at(self.alpha_), path.residual_distribution(self.alpha_))
        return self


def _folds(cv: Any, X: Floats, event: Bools) -> Any:
    """A number of folds, or each row's fold."""
    if cv is None or np.isscalar(cv):
        return 5 if cv is None else cv
    splitter = require("sklearn.model_selection", "rankaft.sklearn").check_cv(cv)
    rows, folds = np.arange(len(X)), np.full(len(X), -1)
    for fold, (train, test) in enumerate(splitter.split(X, event)):
        each_once = np.array_equal(np.sort(np.append(rows[train], rows[test])), rows)
        if not each_once or (folds[test] >= 0).any():
            break
        folds[test] = fold
    else:
        if (folds >= 0).all():
            return folds
    raise ValueError(
        "cv must test each row once and train on all the others, as KFold does, because the "
        "held-out residuals are pooled. For other splits, search over alpha with GridSearchCV."
    )

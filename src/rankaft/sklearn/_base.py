"""What the scikit-learn estimators share: the target, predictions and the score."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.columns import checks as _checks
from .._data.columns import inputs as _inputs
from .._data.outcomes import events as _events
from .._inference.concordance import concordance
from .._support.optional import require
from .._support.typing import Bools, Floats

_base = require("sklearn.base", "rankaft.sklearn")
_validation = require("sklearn.utils.validation", "rankaft.sklearn")

# The exponential of anything beyond this overflows or vanishes.
_LARGEST_LOG = 709
# The linear predictor is summed in blocks of about this many values, which stay in the cache.
_BLOCK_VALUES = 2**15


@dataclass(frozen=True, eq=False)
class SurvivalFunction:
    """P(T > t) for one row, to be called with times, as scikit-survival's step functions are."""

    _residuals: Floats  # where the errors' survival falls
    _survival: Floats  # before the first of them, and from each on
    _shift: float
    _log_time: bool

    @property
    def x(self) -> Floats:
        """The times at which it falls."""
        response = self._residuals + self._shift
        return np.exp(response.clip(max=_LARGEST_LOG)) if self._log_time else response

    @property
    def y(self) -> Floats:
        """Its value from each of those times on."""
        return self._survival[1:].copy()

    def __call__(self, times: Any) -> Any:
        times = np.asarray(times, dtype=float)
        survival = self._survival[np.searchsorted(self.x, times, side="right")]
        return np.where(np.isnan(times), np.nan, survival)[()]


class SurvivalRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc,name-defined]
    """A subclass has `log_time` and `predicts`. Its `fit` calls `_read_fit_arguments`, and then
    `_set_fitted`."""

    log_time: bool
    predicts: str

    def predict(self, X: Any) -> Floats:
        """The predicted median time or, with ``predicts="risk"``, the risk score −xᵀβ̂.

        The time is always finite. If censoring is so heavy that the median is not reached, it
        is a lower bound: the time at the largest residual.
        """
        _checks.check_choice("predicts", self.predicts, ("time", "risk"))
        linear = self._linear_predictor(X)
        if self.predicts == "risk":
            return -linear
        response = linear + self.intercept_
        return np.exp(response.clip(-_LARGEST_LOG, _LARGEST_LOG)) if self.log_time else response

    def predict_survival_function(self, X: Any) -> Any:
        """An array with a function of time for each row, as scikit-survival's scorers expect.

        Each gives P(T > t), and has its steps as `x` and `y`. At a censored largest residual
        it falls to zero, as with ``tail="zero"``.
        """
        shifts = self._linear_predictor(X).tolist()
        functions = (SurvivalFunction(*self._errors, shift, self.log_time) for shift in shifts)
        return np.fromiter(functions, dtype=object, count=len(shifts))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance: 1 if predictions order the times perfectly, ½ by chance.

        A pair weighs the product of its rows' `sample_weight`.
        """
        time, event = read_target(y)
        linear = self._linear_predictor(X)
        _inputs.check_lengths({"X": len(linear), "y": len(time)})
        return concordance(time, event, linear, _read_weights(sample_weight, len(time)))

    def _read_fit_arguments(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Floats, Bools, Floats, Floats | None]:
        """Time, event, X and the weights."""
        _checks.check_choice("predicts", self.predicts, ("time", "risk"))
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        time, event = read_target(y, warn=True)
        X = _validation.validate_data(self, X, dtype=float, ensure_min_samples=2)
        return time, event, X, _read_weights(sample_weight, len(X))

    def _set_fitted(self, coef: Floats, errors: Any) -> None:
        """`errors` is the `ResidualDistribution` at `coef`."""
        self.coef_ = np.array(coef)
        self.intercept_ = float(np.fmin(errors.quantile(0.5), errors.values[-1]))
        steps = np.array(errors.values)
        self._errors = steps, np.append(1.0, 1 - errors.cdf(steps))

    def _linear_predictor(self, X: Any) -> Floats:
        _validation.check_is_fitted(self)
        X = _validation.validate_data(self, X, dtype=float, reset=False)
        used = np.flatnonzero(self.coef_)
        coef, step = self.coef_[used], max(_BLOCK_VALUES // max(len(used), 1), 1)
        # Not by BLAS, which may round equal rows differently and so break ties.
        blocks = (X[start : start + step].take(used, axis=1) for start in range(0, len(X), step))
        return np.concatenate([np.multiply(b, coef, order="C").sum(axis=1) for b in blocks])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = bool(self.log_time)
        return tags


def read_target(y: Any, warn: bool = False) -> tuple[Floats, Bools]:
    """Times and events, from a structured array or a vector of uncensored times."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields is None:
        time = _checks.as_finite("y", _validation.column_or_1d(y, warn=True))
        return time, np.ones(len(time), dtype=bool)
    flags = [field for field in fields if y.dtype[field].kind == "b"]
    flags = flags or [field for field in fields if np.isin(y[field], (0, 1)).all()]
    if len(fields) != 2 or len(flags) != 1:
        raise ValueError(
            "A structured y must have one event field, boolean or 0/1, and one time field, but "
            f"has {y.dtype}."
        )
    if warn and _events.names_censoring(flags[0]):
        message = f"The event field of y is named {flags[0]!r}, but True is read as a failure."
        warnings.warn(f"{message} Reverse it if it marks censoring, and rename it.", stacklevel=4)
    return _checks.as_finite("y", y[fields[fields[0] == flags[0]]]), y[flags[0]] != 0


def _read_weights(sample_weight: Any, n: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = _checks.as_finite("sample_weight", sample_weight)
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    weights = _inputs.read_weights("sample_weight", weights, whole=False)
    _inputs.check_lengths({"X": n, "sample_weight": len(weights)})
    if not weights.any():
        raise ValueError("sample_weight is zero in every row.")
    return weights

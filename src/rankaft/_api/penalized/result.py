"""The result of a penalised fit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns.checks import check_between, read_only
from ..._data.design.encoding import Encoder
from ..._equations.counting.product_limit import ResidualDistribution, estimate_distribution
from ..._penalized.options import LARGEST
from ..._penalized.path import Problem
from ..._prediction.coefficients import Coefficients
from ..._prediction.forecast import without_rounding
from ..._prediction.new_rows import RowReader
from ..._prediction.predictor import KnownBaselines, Predictor
from ..._prediction.tails import Tail
from ..._storage.model import Stored, save_model
from ..._support.messages import counted, listing
from ..._support.optional import require
from ..._support.typing import Bools, Floats
from ..._support.warnings import ConvergenceWarning

_SAME_ALPHA = 1e-9  # relative; a step of the path, after a trip through text or arithmetic
_PRINTED_STEPS = 8
_KINDS = {0.0: "Ridge", 1.0: "Lasso"}


@dataclass(frozen=True, eq=False)
class Training:
    """The data of a path, from which it can be fitted at any other alpha."""

    problem: Problem
    response: Floats
    means: Floats
    sds: Floats
    encoder: Encoder

    def to_user_units(self, beta: Floats) -> Floats:
        """In place."""
        beta *= self.problem.loss.unit
        beta /= np.where(self.sds > 0, self.sds, 1)
        return beta

    def residuals(self, coef: Floats) -> Floats:
        loss, used = self.problem.loss, np.flatnonzero(coef)
        fitted = loss.fitted(used, (coef * self.sds)[used])
        return self.response - fitted - self.means.dot(coef)


@dataclass(frozen=True, eq=False, repr=False)
class PenalizedPath:
    """Penalised fits at a falling sequence of alphas, as :func:`penalized_path` returns them.

    Methods take an `alpha`. By default it is `best_alpha`, or the path's only one. An alpha that
    is not a step of the path is fitted when asked for, not interpolated.

    There are no standard errors: the penalty biases the coefficients and the data choose which
    are zero, so the usual intervals would not cover.

    Attributes
    ----------
    alphas : ndarray
        The penalties, from the largest down.
    coef : ndarray of shape (alphas, covariates)
        The coefficients, in the units of X. Those that the lasso removes are exactly zero.
    names : tuple of str
        The covariates' names.
    converged : ndarray of bool
        Whether each step reached `tol`, in every fold too.
    loss : ndarray
        Gehan's loss at each step, without the penalty, in the rows that it was fitted to.
    cv_loss, cv_se : ndarray or None
        With `cv`, Gehan's loss of the pooled out-of-fold residuals, and its standard error.
    best_alpha, one_se_alpha : float or None
        With `cv`, the alpha with the least `cv_loss`, and the largest whose `cv_loss` is within
        one standard error of that.
    l1_ratio, log_time
        As they were given.
    n_obs, n_events, n_dropped : int
        The subjects and events that were used, and the rows left out for missing values.
    """

    alphas: Floats
    coef: Floats
    names: tuple[str, ...]
    converged: Bools
    loss: Floats
    cv_loss: Floats | None
    cv_se: Floats | None
    best_alpha: float | None
    one_se_alpha: float | None
    l1_ratio: float
    log_time: bool
    n_obs: int
    n_events: int
    n_dropped: int
    _training: Training
    _last_extra: dict[float, Floats] = field(default_factory=dict)

    def __repr__(self) -> str:
        kind = _KINDS.get(self.l1_ratio, f"Elastic net (l1_ratio={self.l1_ratio:g})")
        dropped = f"; {counted(self.n_dropped, 'row')} dropped" if self.n_dropped else ""
        lines = [
            f"{kind} path of Gehan's loss, with {counted(len(self.alphas), 'step')}",
            f"{counted(self.n_obs, 'subject')}, {counted(self.n_events, 'event')}, "
            f"{counted(len(self.names), 'covariate')}{dropped}",
            "",
            f"{'alpha':>10}{'not zero':>10}{'loss':>10}"
            + ("" if self.cv_loss is None else f"{'cv loss':>10}{'cv se':>10}"),
        ]
        marks = {"best": self.alphas == self.best_alpha, "one SE": self.alphas == self.one_se_alpha}
        shown = marks["best"] | marks["one SE"]
        shown[np.linspace(0, len(shown) - 1, _PRINTED_STEPS).round().astype(int)] = True
        losses = [values for values in (self.loss, self.cv_loss, self.cv_se) if values is not None]
        for k in np.flatnonzero(shown):
            line = f"{self.alphas[k]:>#10.4g}{np.count_nonzero(self.coef[k]):>10,}"
            line += "".join(f" {values[k]:>#9.4g}" for values in losses)
            lines.append(f"{line}  {', '.join(mark for mark in marks if marks[mark][k])}".rstrip())
        if not self.converged.all():
            lines += ["", not_converged(self.alphas[~self.converged])]
        return "\n".join(lines)

    @property
    def column_sd(self) -> Floats:
        """The columns' standard deviations. The penalty acts on ``coef * column_sd``."""
        return read_only(self._training.sds)

    def coef_at(self, alpha: float | None = None) -> Floats:
        """The coefficients at one alpha."""
        if alpha is None:
            alpha = self.alphas[0] if len(self.alphas) == 1 else self.best_alpha
        if alpha is None:
            raise ValueError(
                "Say which penalty to use, as in alpha=path.alphas[10], or fit the path with cv=5 "
                "to have one chosen."
            )
        check_between("alpha", alpha, 0, LARGEST)
        nearest = np.argmin(np.abs(self.alphas - alpha))
        if abs(self.alphas[nearest] - alpha) <= _SAME_ALPHA * alpha:
            return self.coef[nearest].copy()
        coef = self._last_extra.get(alpha)
        if coef is None:
            (step,) = self._training.problem.trace(np.array([alpha], dtype=float))
            coef = self._training.to_user_units(step.beta.copy())
            self._last_extra.clear()
            if step.converged:
                self._last_extra[alpha] = coef
            else:
                warnings.warn(not_converged(np.array([alpha])), ConvergenceWarning, stacklevel=2)
        return coef.copy()

    def to_frame(self) -> Any:
        """The coefficients as a pandas frame, with a row for each alpha."""
        pandas = require("pandas", "to_frame")
        index = pandas.Index(self.alphas, name="alpha")
        return pandas.DataFrame(self.coef, index=index, columns=self.names, copy=True)

    def residual_distribution(self, alpha: float | None = None) -> ResidualDistribution:
        """F̂, from the residuals of the rows that were fitted."""
        return self._distribution(self.coef_at(alpha))

    def predict_median(
        self, X: Any, *, alpha: float | None = None, given: Any = None, tail: Tail | None = None
    ) -> Floats:
        """The median time for each row of `X`. See :meth:`predict_quantile`."""
        return self._predictor(alpha).predict("quantile", X, 0.5, None, tail, given=given)

    def predict_quantile(
        self,
        X: Any,
        q: ArrayLike,
        *,
        alpha: float | None = None,
        given: Any = None,
        tail: Tail | None = None,
    ) -> Floats:
        """The time by which a share `q` has failed; NaN if the data do not reach it.

        The other arguments and the shape are those of :meth:`RankAFTResult.predict_quantile`.
        """
        return self._predictor(alpha).predict("quantile", X, q, None, tail, given=given)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        alpha: float | None = None,
        given: Any = None,
        tail: Tail | None = None,
    ) -> Floats:
        """P(T > t) at each of `times`. See :meth:`predict_quantile`."""
        return self._predictor(alpha).predict("survival", X, times, None, tail, given=given)

    def predict_restricted_mean(
        self,
        X: Any,
        horizon: ArrayLike,
        *,
        alpha: float | None = None,
        given: Any = None,
        tail: Tail | None = None,
    ) -> Floats:
        """E min(T, `horizon`). See :meth:`predict_quantile`."""
        return self._predictor(alpha).predict(
            "restricted_mean", X, horizon, None, tail, given=given
        )

    def save(self, file: Any, *, alpha: float | None = None) -> None:
        """Write the model at one alpha to a JSON file. See :meth:`RankAFTResult.save`."""
        save_model(Stored(self._predictor(alpha), self.n_obs, self.n_events, {}), file)

    def _distribution(self, coef: Floats) -> ResidualDistribution:
        loss = self._training.problem.loss
        weights = loss.weights * len(loss.y) if np.ptp(loss.weights) else None
        return estimate_distribution(self._training.residuals(coef), loss.event, weights)

    def _predictor(self, alpha: float | None) -> Predictor:
        coef, training = self.coef_at(alpha), self._training
        coefficients = Coefficients.alone(self.names, coef)
        end = training.response.max(keepdims=True)
        ends = without_rounding(np.exp(end)) if self.log_time else end
        baselines = KnownBaselines([self._distribution(coef)], [], ends, np.empty((1, 0)), 0.0)
        reader = RowReader(training.encoder, self.names, self.log_time)
        return Predictor(reader, coefficients, baselines)


def not_converged(alphas: Floats) -> str:
    return (
        f"The fit did not converge at {counted(len(alphas), 'step')} of the path (alpha = "
        f"{listing(f'{alpha:.4g}' for alpha in alphas)}). Raise max_iter or tol, or stop at a "
        "larger alpha."
    )

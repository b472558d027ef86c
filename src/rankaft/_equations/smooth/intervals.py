"""Times known only to lie in (lower, upper]: the paper's imputed rank, with a smooth F̂.

A residual in (l, r] gets R̂ = (A(F̂(r)) - A(F̂(l))) / (F̂(r) - F̂(l)), an exact one a(F̂(e)), and
Ψₙ = Σ R̂ᵢ(xᵢ - x̄). logit F̂ is a rising spline, fitted by maximum likelihood at each b.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgesv, dsygv

from ... import _core
from ..._data.design.design import Design
from ..._support.linalg import OutOfRangeError, identity
from ..._support.messages import Option, in_rows
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import Caution
from ..counting.left_censored import LeftCensored
from ..counting.right_censored import RightCensored
from ..protocol import Equation, Survey
from ..residuals import Bounds, Residuals
from ..scores.table import GEHAN, BoundScore
from .cautions import smooth_cautions
from .curves import SmoothCurves
from .guide import SmoothGuide
from .pilot import most_knots
from .profile import Profile, Smoother, has_jumps

_FARTHEST_END = 1e30  # in spreads: the core takes sixth powers
_LEAST_SCALE_Z = 1.0  # nearer than this many standard errors to zero, 1/scale is not known
_LOGISTIC_SD = np.pi / np.sqrt(3)
_RIDGE = 1e-12  # just above rounding error: it stands in for a direction in which no row varies
_KNOTS_FOR_CHECKS = 4  # enough for a skew and for the weight of the tails


def interval_equation(
    design: Design, lower: Floats, upper: Floats, score: BoundScore, tie_correction: bool
) -> Equation:
    """The equation for checked ends on the response scale, in the design's row order.

    Rows that are all exact or open on one and the same side need no smoothing.
    """
    exact, open_below, open_above = lower == upper, lower == -np.inf, upper == np.inf
    offset = 0.0 if design.offset is None else design.offset
    if exact.any() and (exact | open_above).all():
        _refuse_empty_rows(design, open_below)
        return RightCensored.of(design, lower - offset, exact, score, tie_correction)
    if exact.any() and (exact | open_below).all():
        _refuse_empty_rows(design, open_above)
        return LeftCensored.of(design, upper - offset, exact, score, tie_correction)
    if score is GEHAN:
        raise ValueError(
            Option("scores", "gehan")
            + " is not supported with rounded or interval-censored times: its weight is the "
            "share at risk, which they do not give. Use " + Option("scores", "wilcoxon") + "."
        )
    return SmoothIntervals.of(design, lower, upper, score)


def _refuse_empty_rows(design: Design, empty: Bools) -> None:
    if empty.any():
        flags = np.zeros(design.n_given, dtype=bool)
        flags[np.flatnonzero(empty) if design.rows is None else design.rows[empty]] = True
        raise ValueError(
            "Both lower and upper are open "
            + in_rows(flags)
            + ", so there is no time to rank among the exact ones. Such a row tells nothing: "
            "leave it out."
        )


class _Terms(NamedTuple):
    """By row, without its weight."""

    ranks: Floats  # centred
    squares: Floats  # what the square of each is expected to be
    influence: Floats


@dataclass(frozen=True, eq=False)
class SmoothIntervals(Equation):
    smoother: Smoother

    @classmethod
    def of(cls, design: Design, lower: Floats, upper: Floats, score: BoundScore) -> Self:
        knot_limit = most_knots(lower, upper)
        if design.offset is not None:
            lower, upper = lower - design.offset, upper - design.offset
        ends = np.where(lower > -np.inf, lower, upper)
        ends = ends[ends < np.inf]
        centre, scale = np.concatenate(_core.standardise(ends[None])) if ends.size else (0.0, 1.0)
        with np.errstate(over="ignore"):
            scaled = (np.stack([lower, upper]) - centre) / scale
        if np.count_nonzero(np.abs(scaled) < _FARTHEST_END) != np.isfinite([lower, upper]).sum():
            raise OutOfRangeError(
                "Some ends of the intervals are too far from the rest. If they stand for an open "
                "end, make them infinite."
            )
        smoother = Smoother(design, scaled[0], scaled[1], knot_limit)
        # A smooth Σ̂ has no ties to leave uncorrected, whatever `tie_correction` was asked.
        return cls(design, upper < np.inf, float(centre), float(scale), score, True, smoother)

    @property
    def guide(self) -> SmoothGuide:
        return SmoothGuide(self)

    @property
    def residuals(self) -> _Residuals:
        return _Residuals(self)

    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        design, whole = self.design.subset(keep, counts), self.smoother
        smoother = replace(whole, design=design, lower=whole.lower[keep], upper=whole.upper[keep])
        return replace(self, design=design, event=self.event[keep], smoother=smoother)

    def more_flexible(self) -> Self:
        """A line for logit F̂ in small strata hardly biases b, but a skewed law then looks like a
        drift, and that adds up over the strata."""
        knots = np.diff(self.smoother.knots[1])
        if ((knots == 0) | (knots >= min(_KNOTS_FOR_CHECKS, self.smoother.knot_limit))).all():
            return self
        return replace(self, smoother=replace(self.smoother, least_knots=_KNOTS_FOR_CHECKS))

    def lack_of_events(self, n_free: int) -> str | None:
        if self.n_events == 0:
            return "There are no events: every row is right-censored."
        if reason := super().lack_of_events(n_free):
            return reason
        if self.smoother.lower.max() == -np.inf:
            return "Every row is left-censored, so the data give no time a lower bound."
        if self.smoother.pilot.scale_z < _LEAST_SCALE_Z:
            return (
                "The intervals cannot fix the scale of time, so they give no time ratio. That "
                "happens when everyone is inspected at one time, or at one time for each value "
                "of the covariates; when those inspected later have not failed more often; and "
                "when a fit without error would pass through every interval. With one "
                "inspection time, use logistic regression of having failed by then."
            )
        return None

    def psi(self, b: Floats, threads: int = 1) -> Floats:
        return np.array([self.profile(point).psi for point in b]).reshape(b.shape)

    def survey(self, b: Floats, threads: int = 1, variance: bool = True) -> Survey:
        m, p = b.shape
        spread = np.full(m, _LOGISTIC_SD / self.smoother.pilot.slope)
        squares = np.zeros((2, m, p, p))
        survey = Survey(np.empty((m, p)), spread, squares[0], squares[1], np.zeros(m))
        for k, point in enumerate(b):
            survey.psi[k] = self.profile(point).psi
            if variance:
                terms = self._terms(point)
                information = self._information(terms)
                survey.gross_variance[k] = gross = _core.gram(self._centred, information)
                survey.variance[k] = self._model_variance(terms, information, gross)
                survey.mean_square_weight[k] = information.sum() / self.event_weight
        return survey

    def influence(self, b: Floats) -> Floats:
        return self._terms(b).influence

    def information(self, b: Floats) -> Floats:
        return self._information(self._terms(b))

    def profile(self, b: Floats) -> Profile:
        """Ψₙ, its slope and Σ̂ are mostly wanted at one point, so the last fit is kept."""
        last = self._last[0]
        if last is None or last.b.tobytes() != b.tobytes():
            last = self._last[0] = self.smoother.at(self.score, b)
        return last

    @cached_property
    def _last(self) -> list[Profile | None]:
        return [None]

    @cached_property
    def _centred(self) -> Floats:
        return self.design.columns - self.design.by_row(self.smoother.means[0])

    def _terms(self, b: Floats) -> _Terms:
        fit, design = self.profile(b), self.design
        describe = self.smoother.kernel.describe
        ranks, squares, influence = describe(b, fit.theta, self.score.core, fit.loadings)
        # x̄ is estimated too, and the barrier's pull on θ̂ is shared out among the rows.
        for values in ranks, influence:
            sums = design.by_stratum(design.weighted(values))
            values -= self.design.by_row(sums / self.smoother.means[1])
        if design.strata is not None:  # a pair's effects on F̂ cancel, and would only add noise
            influence *= design.by_row(design.stratum_sizes() > 2)
        influence += ranks * self._centred
        return _Terms(ranks, squares, influence)

    def _information(self, terms: _Terms) -> Floats:
        """The rows' expected squares, scaled to the total of those observed."""
        observed = self.design.weighted(terms.ranks**2)
        # Otherwise the expectation rests on a derivative of the score that is wild or negative.
        if self.score.monotone and not has_jumps(self.score):
            expected = self.design.weighted(np.maximum(terms.squares, 0))
            observed = expected * (observed.sum() / (expected.sum() + 1e-300))
        sizes = self.smoother.means[1]
        return observed * self.design.by_row(sizes / np.maximum(sizes - 1, sizes / 2))

    def _model_variance(self, terms: _Terms, information: Floats, expected: Floats) -> Floats:
        """The influences' scatter, stretched as it takes to turn that of R̂(x - x̄) into `expected`.

        The scatter alone is a robust variance, which is too small when few rows carry a
        covariate. It is kept for the share of the variance that estimating F removes.
        """
        centred, weights = self._centred, self.design.weights
        ridge = np.diag(_RIDGE * expected.diagonal() + _RIDGE**2)
        leverages = (dgesv(expected + ridge, identity(len(ridge)))[2].dot(centred) * centred).sum(0)
        leverages *= information / self.design.row_weights
        # Fitting b takes each row's leverage out of its square: all, if it is alone in a group.
        fitted = _core.gram(centred, information * leverages) + ridge
        observed = _core.gram(centred, self.design.weighted(terms.ranks**2)) + fitted
        shares, vectors, failed = dsygv(observed, expected + ridge)
        if failed or not shares[0] > 0:
            return np.zeros_like(expected)
        stretch = expected.dot(vectors * shares**-0.5).dot(vectors.T)
        variance = stretch.dot(_core.gram(terms.influence, weights) + fitted).dot(stretch.T)
        return (variance + variance.T) / 2


class _Residuals(Residuals[SmoothIntervals]):
    @property
    def assumption(self) -> str:
        most = "" if self.design.strata is None else "up to "
        knots = self.equation.smoother.kernel.most_knots
        return f"taken to be smooth: a spline with {most}{knots} knots"

    def open_sides(self) -> Ints:
        return np.where(self.event, -1 * (self.equation.smoother.lower == -np.inf), 1).astype(
            np.int8
        )

    def ranks(self, b: Floats) -> Floats:
        fit = self.equation.profile(b)
        ranks = self.equation.smoother.kernel.describe(
            b, fit.theta, self.equation.score.core, fit.drift[:, :0]
        )[0]
        return ranks * self.equation.score.gain + self.equation.score.mean

    def bounds(self, b: Floats) -> Bounds:
        shifts, origin = b.dot(self.design.columns), self.origin(b)
        ends = self.equation.smoother.lower, self.equation.smoother.upper
        return Bounds(None, *((end - shifts) * self.equation.y_scale + origin for end in ends))

    def values(self, b: Floats) -> Floats:
        """The middle of each interval, or its only finite end."""
        _, lower, upper = self.bounds(b)
        lower = np.where((lower == -np.inf) & self.event, upper, lower)
        return lower / 2 + np.where(self.event, upper, lower) / 2

    def distributions(self, b: Floats) -> SmoothCurves:
        return SmoothCurves(
            self.equation.smoother, self.equation.profile(b), self.origin(b), self.equation.y_scale
        )

    def cautions(self, b: Floats, se: Floats, log_time: bool) -> list[Caution]:
        return smooth_cautions(self.equation, b, se, log_time)

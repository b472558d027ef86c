"""A test of a covariate's form: the score test of a natural spline added to its straight line."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._data.design.design import Design
from ..._estimation.roots import INNER_TOLERANCE, Root, estimate_all
from ..._support.parallel import thread_count
from ..._support.typing import Floats
from ..robust.leverage import centred
from ..robust.signs import self_normalised_score
from ..robust.variance import WorkingModel
from ..sampling import unchecked_cautions
from .neighbourhood import root_for_checks
from .score_test import whitened_score

# Harrell's quantiles for the knots of a spline, by the fewest events and clusters for each number.
_KNOT_LEVELS = {
    100: (0.05, 0.275, 0.5, 0.725, 0.95),
    30: (0.05, 0.35, 0.65, 0.95),
    0: (0.1, 0.5, 0.9),
}
_SAME_VALUE = 1e-6  # of a covariate's spread: values closer than this differ by rounding
_ALREADY_FITTED = 1e-9  # of a curve's variance; with less left by the model, it is nothing new


class FormTests:
    """The tests of one fit. They keep its constraint, and leave out what it does not bound."""

    def __init__(self, root: Root) -> None:
        root = root_for_checks(root, "test of form")
        self._equation, frame = root.equation, root.frame
        self.cautions = unchecked_cautions(root.equation)
        self._centre = root.b if frame is None else frame.centre
        self._free = np.zeros((len(root.b), 0)) if frame is None else frame.free
        information = self._equation.information(self._centre)
        self._shares = information / (information.sum() + 1e-300)
        x = centred(self._equation.design, information)[0]
        self._x, self._inverse = x, np.linalg.pinv((x * self._shares) @ x.T, 1e-13, hermitian=True)

    def curves(self, column: int) -> Floats:
        """Orthonormal columns that bend the covariate's line, less all that the model can fit."""
        design, shares = self._equation.design, self._shares
        values = design.columns[column]
        size = min(self._equation.n_events, design.n_clusters or self._equation.n_events)
        levels = next(levels for least, levels in _KNOT_LEVELS.items() if size >= least)
        knots = _knots(values, shares, levels)
        if len(knots) < 3:
            return design.columns[:0]
        basis = _core.spline_values(knots, values)[:, 2:].T
        # Judged between the outer knots, since an outlier's share of a variance can be any.
        inner = _core.spline_values(knots, values.clip(knots[0], knots[-1]))[:, 2:].T
        sizes = np.sqrt(np.square(inner - (inner @ shares)[:, None]) @ shares)
        basis = centred(replace(design, columns=basis / sizes[:, None]), shares)[0]
        for _ in range(2):  # the second pass removes the rounding error of the first
            basis -= (basis * shares) @ self._x.T @ self._inverse @ self._x
        variances, axes = np.linalg.eigh((basis * shares) @ basis.T)
        new = variances > _ALREADY_FITTED
        return np.asarray((axes[:, new] / np.sqrt(variances[new])).T @ basis)

    def score(self, curves: Floats) -> Floats | None:
        """For adding `curves`, as standard normal values. None if its variance is singular."""
        equation, added = self._equation, len(curves)
        wider = equation.with_design(_with_columns(equation.design, curves))
        start = np.pad(self._centre, (0, added))
        free = np.pad(self._free, ((0, added), (0, 0)))
        threads = thread_count(None, len(equation.event))
        (root,) = estimate_all(
            [wider], start[None], free[None], INNER_TOLERANCE, warm=True, threads=threads
        )
        if not root.found:
            return None
        tested = np.eye(len(start))[:, -added:]
        if not equation.design.needs_robust_variance:
            return whitened_score(root, tested)
        return self_normalised_score(root, tested, self._left)

    @cached_property
    def _left(self) -> Floats:
        """The share of each unit's variance that the fit leaves."""
        if not self._free.size:
            return np.ones(1)
        return WorkingModel(self._equation, self._centre, self._free).leverage.left


def distinct_values(values: Floats) -> Floats:
    ordered = np.unique(values)
    return ordered[np.diff(ordered, prepend=-np.inf) > _SAME_VALUE]


def _knots(values: Floats, shares: Floats, levels: tuple[float, ...]) -> Floats:
    """Quantiles by information. A value that many rows share counts for one knot at most."""
    distinct = distinct_values(values)
    masses = np.bincount(np.searchsorted(distinct, values, "right") - 1, shares)
    distinct, masses = distinct[masses > 0], masses[masses > 0]
    if len(distinct) <= len(levels):
        return distinct
    # The cap at which each capped value holds one part in len(levels) of the capped total.
    falling = np.sort(masses)[::-1]
    rests = np.cumsum(falling[::-1])[::-1][: len(levels)]
    masses = np.minimum(masses, (rests / np.arange(len(levels), 0, -1)).min())
    # Just under each level, so that rounding does not decide where equal shares reach it.
    places = np.searchsorted(masses.cumsum(), (np.array(levels) - 1e-9) * masses.sum())
    return distinct[np.unique(places)]


def _with_columns(design: Design, columns: Floats) -> Design:
    return replace(
        design,
        names=design.names + ("a spline",) * len(columns),
        columns=np.vstack([design.columns, columns]),
        centres=np.append(design.centres, np.zeros(len(columns))),
        scales=np.append(design.scales, np.ones(len(columns))),
    )

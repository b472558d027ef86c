"""Where a path starts: the fit of the unpenalised columns, and the least alpha that keeps it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._estimation.unbounded import sinkable_rows
from .._support.typing import Floats, Ints
from .descent import NO_COMPONENT, Descent, Penalty
from .loss import GehanLoss

# The unpenalised columns are fitted at each of these h. At the last, only ties are within it.
_NULL_WIDTHS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
_NULL_TOL = 1e-5  # their slopes must be level for the others' to be right
_TIED = 1e-11  # in spreads, where no fit has blurred the ties
_NO_PULL = 1e-10  # a slope this far below the events' share is rounding
_CLOSE = 1e-6  # bounds on alpha that agree so well are one
_ROUGH = 1e-3  # the tolerance until the bound is near, since fine fits among ties are slow
_MARGIN = 1e-4  # above a lower bound on alpha, for the error of the fits that gave it


@dataclass(frozen=True, eq=False)
class Start:
    beta: Floats
    converged: bool
    h: float  # residuals this close are tied
    pulls: Floats  # minus a subgradient of the loss, with ties broken evenly
    alpha: float  # from here up, every penalised coefficient is zero; inf for a ridge


def find_start(
    loss: GehanLoss, penalty: Penalty, max_iter: int, check: Callable[[], None]
) -> Start:
    """The start, with an alpha that is the least unless residuals tie. See `tighten`."""
    beta, converged, h = np.zeros(len(loss.columns)), True, _TIED
    free, held = penalty.unpenalised, penalty.penalised
    if len(free):
        descent = Descent(loss, replace(penalty, usable=free), beta, max_iter, check)
        for width in _NULL_WIDTHS:
            converged = descent.minimise(0, _NULL_TOL, widest=width)
        beta, h = descent.beta, descent.h
        if descent.is_perfect(0):
            return Start(beta, True, h, np.zeros(len(beta)), 0.0)
    kernel, pulls = loss.kernel(), np.zeros(len(beta))
    pulls[held] = kernel.products(held, kernel.evaluate(free, beta[free], h)[3])
    pulls[np.abs(pulls) < _NO_PULL * loss.event_share] = 0
    lasso = penalty.lasso[held]
    alpha = np.max(np.abs(pulls[held]) / lasso, initial=0) if lasso.all() else np.inf
    return Start(beta, converged, h, pulls, float(alpha))


def tighten(loss: GehanLoss, penalty: Penalty, start: Start, max_iter: int) -> Start:
    """Lower the start's alpha to the least, which ties can put well below it.

    The least alpha is the greatest fall in the loss for each unit of penalty. Any move bounds it
    from below, and the fit at that bound is a better move (Dinkelbach's iteration).
    """
    if not 0 < start.alpha < np.inf:
        return start
    # Only the first step away from the start matters, so all that is not tied is set well apart.
    residuals = loss.kernel().residuals(penalty.unpenalised, start.beta[penalty.unpenalised])
    order, ranks = np.argsort(residuals), np.empty(len(residuals))
    ranks[order] = np.append(0, np.cumsum(np.diff(residuals[order]) > start.h))
    local = replace(loss, y=ranks - np.median(ranks))
    lasso = replace(penalty, ridge=np.zeros(len(penalty.ridge)))

    lower = _pull_against_ties(local, lasso, start.pulls)
    if lower > (1 - _CLOSE) * start.alpha:
        return start
    descent = Descent(local, lasso, np.zeros(len(start.beta)), max_iter, lambda: None)
    null, alpha = descent.exact, max(lower, start.alpha / 2)
    for tol in _ROUGH, _CLOSE:
        while True:
            descent.minimise(alpha, tol)
            size = float(lasso.lasso.dot(np.abs(descent.beta)))
            if size > _CLOSE * lasso.lasso[penalty.penalised].min():
                lower = max(lower, (null - descent.exact) / size)
            if abs(lower - alpha) <= 10 * tol * alpha or alpha < _CLOSE * start.alpha:
                break
            alpha = max(lower, alpha / 2)
        alpha = max(lower, alpha)
    if lower < _CLOSE * start.alpha:
        return replace(start, alpha=0.0)  # no alpha frees a coefficient
    return replace(start, alpha=min(start.alpha, (1 + _MARGIN) * lower))


def _pull_against_ties(local: GehanLoss, penalty: Penalty, pulls: Floats) -> float:
    """The fall in the loss for each unit of penalty, if only the column most pulled moves."""
    held, kernel = penalty.penalised, local.kernel()
    column = held[[np.argmax(np.abs(pulls[held]) / penalty.lasso[held])]]
    sign = np.sign(pulls[column])
    step = sign / (2 * np.ptp(local.columns[column]))  # too short to pass an untied residual
    slopes = kernel.evaluate(column, step, _TIED)[3]
    return float((sign * kernel.products(column, slopes) / penalty.lasso[column])[0])


def unbounded_columns(loss: GehanLoss, free: Ints) -> Ints:
    """Those of the `free` columns along which the loss stays least for ever. See `unbounded`."""
    if not len(free):
        return free
    offsets = loss.columns[free]
    offsets -= offsets[:, [loss.event.argmax()]]
    variances, directions = np.linalg.eigh(_core.gram(offsets, loss.event / len(loss.y)))
    heights = offsets[:, ~loss.event].T.dot(directions[:, variances < NO_COMPONENT])
    heights[np.abs(heights) < np.sqrt(NO_COMPONENT)] = 0
    if not heights.any():
        return free[:0]
    escape = np.abs(directions[:, variances < NO_COMPONENT].dot(sinkable_rows(heights)[1]))
    return free[escape > _CLOSE * escape.max()]

"""Minimising Gehan's loss plus an elastic net, from the minimum at a nearby penalty.

The core descends on the loss with its corners rounded over ±h, in a working set of coefficients.
The rounded loss's slopes u are feasible for the dual of the exact problem. So once they balance
the penalty, the objective is within L(e) − u·e of its minimum, and h shrinks until that is small.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._support.typing import Floats, Ints
from .loss import GehanLoss

WIDEST = 0.01  # h, in spreads of the response: wider would show in the coefficients
NO_COMPONENT = 1e-12  # an eigenvalue this far below the largest is rounding
_NARROWEST = 1e-9  # h; any less is lost in the rounding of the residuals
_SHRINK = 0.7  # of h at a time; a narrower h than is needed slows the descent
_NEGLIGIBLE = 1e-6  # an objective this far below the null model's is as good as zero
_MEMORY = 10  # past steps; more save few evaluations, and cost as much
_FEWEST_NEWCOMERS = 100  # the working set grows by this many at a time, or doubles
_VALUES_PER_CALL = 2e8  # about 0.1 s in the core, after which Ctrl-C is heard
_ROW_COST = 60  # sorting and sweeping cost a row about as much as this many columns
# Under a faint penalty, nearly collinear columns can go far down a faint slope. This allows for
# a move of so many times the size of all coefficients.
_FAR = 400
_ROUNDING = 1e-15  # of a residual, which blurs a slope by so much over h
# Every fit ends with about a millisecond of further descent. It takes small problems to the very
# minimum of the rounded objective, which does not depend on the way there.
_POLISH_VALUES = 2e6
_POLISH = 1e-6  # of the slopes that are level


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σₖ lassoₖ |βₖ| + ridgeₖ βₖ² / 2 for each unit of alpha, in the units of a loss."""

    lasso: Floats
    ridge: Floats
    usable: Ints  # the columns that may enter

    @classmethod
    def of(cls, loss: GehanLoss, l1_ratio: float, factors: Floats) -> Penalty:
        """The elastic net on columns scaled by their standard deviations in the rows of `loss`."""
        usable = (loss.variances > 0) & np.isfinite(factors)
        factors = np.where(usable, factors, 0)
        return cls(
            l1_ratio * factors * np.sqrt(loss.variances),
            (1 - l1_ratio) * factors * loss.variances * loss.unit,
            np.flatnonzero(usable),
        )

    @property
    def unpenalised(self) -> Ints:
        return self.usable[(self.lasso + self.ridge)[self.usable] == 0]

    @property
    def penalised(self) -> Ints:
        return self.usable[(self.lasso + self.ridge)[self.usable] > 0]


class Descent:
    """The coefficients, and what has been learnt of the loss around them."""

    def __init__(
        self,
        loss: GehanLoss,
        penalty: Penalty,
        beta: Floats,
        max_iter: int,
        check: Callable[[], None],
    ) -> None:
        self._loss, self._penalty, self._kernel = loss, penalty, loss.kernel()
        self._max_iter, self._check = max_iter, check
        self._event_share = loss.event_share
        self._yardsticks = _yardsticks(loss, penalty)
        self.beta, self.h, self.evaluations = beta.copy(), WIDEST, 0
        self._chosen: Ints = np.flatnonzero(beta)
        self._history = np.zeros((_MEMORY, 2, len(self._chosen)))
        self._measure()
        self._find_pulls()

    def residuals(self) -> Floats:
        return self._kernel.residuals(self._chosen, self.beta[self._chosen])

    def is_perfect(self, alpha: float) -> bool:
        """Whether the objective is as good as zero, and so stays at any smaller alpha."""
        return self._objective(alpha) < _NEGLIGIBLE * self._event_share

    def minimise(
        self, alpha: float, tol: float, *, next_to: float | None = None, widest: float = WIDEST
    ) -> bool:
        """Come within the share `tol` of the least objective. False if that was not shown.

        `next_to` is the alpha at which the coefficients are now best.
        """
        if self.is_perfect(next_to or alpha):
            return True
        roomy = self._gap < tol / 16 * self._size(alpha)
        self.h = max(min(self.h * (2 if roomy else 1), widest), _NARROWEST)
        # The strong rule: pulls seldom change faster than the penalty.
        self._choose(
            np.flatnonzero(self.beta), self._pulled(max(2 * alpha - (next_to or alpha), 0))
        )
        limit = self.evaluations + self._max_iter
        while self._descend(alpha, tol, limit):
            allowed = tol / 2 * self._size(alpha)
            self._find_pulls()
            newcomers = self._pulled(alpha, self._level(alpha, tol, self._penalty.usable))
            if np.isin(newcomers, self._chosen, invert=True).any():
                self._choose(self._chosen, newcomers)
            elif self._gap <= allowed:
                self._run(alpha, tol * _POLISH, int(_POLISH_VALUES / self._cost()))
                return True
            elif self.h == _NARROWEST:
                return False
            else:
                # The gap falls at least as fast as h. Whole powers of one factor keep h, and so
                # the fit, from depending on where the descent happened to stop.
                powers = min(np.ceil(np.log(allowed / self._gap) / np.log(_SHRINK)), 4)
                self.h = max(self.h * _SHRINK**powers, _NARROWEST)
        self._find_pulls()
        return False

    def _measure(self) -> None:
        self.exact, _, linear, self._slopes = self._kernel.evaluate(
            self._chosen, self.beta[self._chosen], self.h
        )
        self._gap = self.exact - linear

    def _find_pulls(self) -> None:
        """How fast the loss falls as each usable coefficient leaves its place."""
        self._pulls = np.abs(self._kernel.products(self._penalty.usable, self._slopes))

    def _objective(self, alpha: float) -> float:
        sizes, chosen = np.abs(self.beta[self._chosen]), self._chosen
        each = sizes * (self._penalty.lasso[chosen] + self._penalty.ridge[chosen] * sizes / 2)
        return self.exact + alpha * float(each.sum())

    def _size(self, alpha: float) -> float:
        """The objective, but no more than it would be without outliers: they only add to it."""
        share = self._event_share
        return min(max(self._objective(alpha), _NEGLIGIBLE * share), share)

    def _level(self, alpha: float, tol: float, columns: Ints) -> Floats:
        """The slope of the objective that is as good as none: a share of the penalty's own.

        The objective feels it only in the second order, and so far less than it does the rounding.
        """
        sizes = np.abs(self.beta[self._chosen])
        total = float(sizes.sum())
        typical = total / max(int(np.count_nonzero(sizes)), 1)
        lasso, ridge = self._yardsticks
        own = alpha * (lasso[columns] + typical * ridge[columns])
        least = self._size(alpha) / (_FAR * (1 + total))
        return np.maximum(2 * tol * np.maximum(own, least), _ROUNDING / self.h)

    def _pulled(self, alpha: float, margin: Floats | float = 0) -> Ints:
        """The zero coefficients that the lasso at `alpha` does not hold, or the worst of them."""
        usable = self._penalty.usable
        hold = alpha * self._penalty.lasso[usable]
        excess = np.where(self.beta[usable] == 0, self._pulls - hold - margin, 0)
        most = max(_FEWEST_NEWCOMERS, int(np.count_nonzero(self.beta)))
        least = np.partition(excess, -most)[-most] if np.count_nonzero(excess > 0) > most else 0
        return usable[(excess > 0) & (excess >= least) | (self._penalty.lasso[usable] == 0)]

    def _choose(self, kept: Ints, newcomers: Ints) -> None:
        wanted = np.zeros(len(self.beta), dtype=bool)
        wanted[kept] = wanted[newcomers] = True
        chosen, stays = np.flatnonzero(wanted), wanted[self._chosen]
        if not np.array_equal(chosen, self._chosen):
            history = np.zeros((_MEMORY, 2, len(chosen)))
            history[:, :, np.searchsorted(chosen, self._chosen[stays])] = self._history[:, :, stays]
            self._chosen, self._history = chosen, history

    def _cost(self) -> int:
        """Of one evaluation, in values of X."""
        return len(self._loss.y) * (len(self._chosen) + _ROW_COST)

    def _descend(self, alpha: float, tol: float, limit: int) -> bool:
        """Minimise over the working set at the present h."""
        while self.evaluations < limit:
            self._check()
            budget = max(5, int(_VALUES_PER_CALL / self._cost()))
            goal = min(self.evaluations + budget, limit)
            if self._run(alpha, tol, goal - self.evaluations):
                return True
            if self.evaluations < goal:  # no step helped: the history misleads, or none can
                if not self._history.any():
                    return False
                self._history[:] = 0
        return False

    def _run(self, alpha: float, tol: float, evaluations: int) -> bool:
        if not evaluations:
            return False
        chosen = self._chosen
        lasso, ridge = alpha * self._penalty.lasso[chosen], alpha * self._penalty.ridge[chosen]
        guess = 1 / (self._event_share * self._loss.variances[chosen] + ridge)
        terms, beta = (
            np.array([lasso, ridge, guess, self._level(alpha, tol, chosen)]),
            self.beta[chosen],
        )
        spent, level = self._kernel.descend(chosen, beta, terms, self.h, self._history, evaluations)
        self.beta[chosen] = beta
        self.evaluations += spent
        self._measure()
        return level


def _yardsticks(loss: GehanLoss, penalty: Penalty) -> tuple[Floats, Floats]:
    """The penalty that each slope is judged against.

    Unpenalised columns borrow the lightest, or less if they are nearly collinear.
    """
    lasso, ridge = penalty.lasso.copy(), penalty.ridge.copy()
    free, held = penalty.unpenalised, penalty.penalised
    if len(free) and len(held):
        variances = np.linalg.eigvalsh(_core.gram(loss.columns[free], loss.weights))
        share = min(1, np.sqrt(variances[variances > NO_COMPONENT * variances[-1]][0]))
        lasso[free], ridge[free] = share * lasso[held].min(), share * ridge[held].min()
    return lasso, ridge

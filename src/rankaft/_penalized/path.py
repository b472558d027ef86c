"""The path of penalised fits, from the largest alpha down."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .descent import NO_COMPONENT, WIDEST, Descent, Penalty
from .loss import GehanLoss
from .start import Start, find_start, tighten

_LONGEST_STEP = 0.5  # of alpha; a longer one is taken in stages, which keep the working set small
_STAGE_TOL = 0.005  # the stages only show the way
# Where a default path ends, as a share of its start.
_TALL_RATIO = 1e-3  # almost unpenalised
_WIDE_RATIO = 0.05  # with as many columns as events, the fit by now passes through most of them
_RIDGE_RATIO = 1e-5  # as for the tall, from a start that is 100 times too strong
_WIDE = 4  # with this many columns to a row, a ridge is fitted on their principal components


@dataclass(frozen=True, eq=False)
class Settings:
    l1_ratio: float
    factors: Floats
    tol: float
    max_iter: int


class Step(NamedTuple):
    beta: Floats
    residuals: Floats
    loss: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """A loss and its penalty, ready to be minimised at any alpha."""

    loss: GehanLoss
    penalty: Penalty
    start: Start
    settings: Settings

    @classmethod
    def of(
        cls, loss: GehanLoss, settings: Settings, check: Callable[[], None] = lambda: None
    ) -> Problem:
        penalty = Penalty.of(loss, settings.l1_ratio, settings.factors)
        return cls(loss, penalty, find_start(loss, penalty, settings.max_iter, check), settings)

    def tightened(self) -> Problem:
        """With the least alpha that zeroes the penalised coefficients, even if residuals tie."""
        start = tighten(self.loss, self.penalty, self.start, self.settings.max_iter)
        return replace(self, start=start)

    def default_alphas(self, count: int, ratio: float | None) -> Floats:
        return self._first_alpha() * np.geomspace(1, ratio or self._default_ratio(), count)

    def _first_alpha(self) -> float:
        """Where a default path starts."""
        if self.start.alpha < np.inf:
            return self.start.alpha or 1.0  # any will do if none frees a coefficient
        # No ridge zeroes a coefficient. This one moves the predictions by 1% of the spread.
        held, loss = self.penalty.penalised, self.loss
        beta = self.start.pulls[held] / self.penalty.ridge[held]
        moves = loss.fitted(held, beta)
        return 100 * float(np.sqrt(np.cov(moves, aweights=loss.weights, ddof=0))) or 1.0

    def _default_ratio(self) -> float:
        """Of the last alpha to the first."""
        l1_ratio, events = self.settings.l1_ratio, self.loss.counts[self.loss.event].sum()
        if l1_ratio == 0:
            return _RIDGE_RATIO
        # The less of the penalty is lasso, the higher the path starts and the further it must fall.
        share = l1_ratio / (l1_ratio + (1 - l1_ratio) * max(self.loss.unit, 1))
        return share * (_WIDE_RATIO if len(self.penalty.usable) >= events else _TALL_RATIO)

    def trace(self, alphas: Floats, check: Callable[[], None] = lambda: None) -> Iterator[Step]:
        """The fit at each of `alphas`, which fall."""
        if self.start.alpha == np.inf and len(self.penalty.penalised) > _WIDE * len(self.loss.y):
            yield from self._trace_components(alphas, check)
            return
        start, tol = self.start, self.settings.tol
        descent = Descent(self.loss, self.penalty, start.beta, self.settings.max_iter, check)
        reached = self._first_alpha()
        for alpha in alphas.tolist():
            if alpha >= start.alpha:
                yield Step(start.beta, descent.residuals(), descent.exact, start.converged)
                continue
            while alpha < _LONGEST_STEP * reached:
                descent.minimise(_LONGEST_STEP * reached, max(tol, _STAGE_TOL), next_to=reached)
                reached *= _LONGEST_STEP
            # Close to the start the coefficients are tiny, and the rounding must not hide them.
            widest = min(WIDEST, 0.2 * (1 - alpha / start.alpha))
            converged = descent.minimise(alpha, tol, next_to=max(reached, alpha), widest=widest)
            reached = alpha
            yield Step(descent.beta.copy(), descent.residuals(), descent.exact, converged)

    def _trace_components(self, alphas: Floats, check: Callable[[], None]) -> Iterator[Step]:
        """A ridge's coefficients are a mix of the rows of X, so at most n numbers are unknown."""
        loss, free, held = self.loss, self.penalty.unpenalised, self.penalty.penalised
        inverse = np.zeros(len(loss.columns))
        inverse[held] = 1 / self.penalty.ridge[held]
        gram = np.zeros((len(loss.y), len(loss.y)))
        size = max(256, len(loss.y) // 4)
        for first in range(0, len(inverse), size):
            check()
            block = loss.columns[first : first + size] * inverse[first : first + size, None] ** 0.5
            gram += block.T.dot(block)
        values, vectors = np.linalg.eigh(gram)
        kept = values > NO_COMPONENT * values[-1]
        # Components have a variance of one, and a ridge that is weak where the columns vary much.
        components, ridge = vectors.T[kept] * len(gram) ** 0.5, len(gram) / values[kept]
        columns = np.vstack([components, loss.columns[free]])
        ridges = np.append(ridge, np.zeros(len(free)))
        small = replace(loss, columns=columns, variances=np.ones(len(columns)))
        penalty = Penalty(np.zeros(len(columns)), ridges, np.arange(len(columns), dtype=np.int64))
        start = find_start(small, penalty, self.settings.max_iter, check)
        kernel = loss.kernel()
        for step in Problem(small, penalty, start, self.settings).trace(alphas, check):
            mix = (step.beta[: len(ridge)] * ridge).dot(components) / len(gram)
            beta = np.zeros(len(inverse))
            beta[held] = kernel.products(held, mix) * inverse[held]
            beta[free] = step.beta[len(ridge) :]
            yield step._replace(beta=beta)

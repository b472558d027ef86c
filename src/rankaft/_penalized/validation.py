"""Cross-validation of a path, on Gehan's loss of the pooled out-of-fold residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support.parallel import Threads, progress_bar
from .._support.typing import Bools, Floats, Ints
from .loss import GehanLoss
from .path import Problem

_NOTABLE = 0.01  # of the first loss; without noise, the loss falls by standard errors for ever


@dataclass(frozen=True, eq=False)
class Fits:
    """The path in the units of its loss, and the cross-validation if there is one."""

    beta: Floats
    loss: Floats
    converged: Bools  # in the folds too
    held_out_loss: Floats | None
    held_out_se: Floats | None

    def chosen_steps(self) -> tuple[int, int] | None:
        """The step of least held-out loss, and the first within a standard error of it."""
        if self.held_out_loss is None or self.held_out_se is None:
            return None
        best = int(self.held_out_loss.argmin())
        reach = self.held_out_loss[best] + self.held_out_se[best]
        return best, int(np.argmax(self.held_out_loss <= reach))

    @property
    def still_falls(self) -> bool:
        """Whether the held-out loss fell notably over the last tenth of the path."""
        if self.held_out_loss is None or self.held_out_se is None:
            return False
        tail = self.held_out_loss[-2 - len(self.held_out_loss) // 10 :]
        least_fall = max(self.held_out_se[-1], _NOTABLE * self.held_out_loss[0])
        return bool(tail[-1] == tail.min() and tail[0] - tail[-1] > least_fall)


def deal_folds(loss: GehanLoss, n_folds: int, rng: np.random.Generator) -> Ints:
    """Each row's fold. Folds differ by at most one row, and by at most one row with an event."""
    # So that the order of the rows does not matter, tied times are sorted by all else.
    fingerprint = np.sin(np.arange(1, len(loss.columns) + 1) ** 1.5).dot(loss.columns)
    by_time = np.lexsort((loss.counts, loss.weights, fingerprint, loss.y))
    events = loss.event[by_time]
    order = np.append(rng.permutation(by_time[events]), rng.permutation(by_time[~events]))
    folds = np.empty(len(order), dtype=int)
    folds[order] = np.arange(len(order)) % n_folds
    return folds


def fit_path(
    problem: Problem, alphas: Floats, folds: Ints | None, n_jobs: int | None, progress: bool
) -> Fits:
    """Fit all rows, and all but each fold. The threads share the columns."""
    loss, n_folds = problem.loss, 0 if folds is None else int(folds.max()) + 1
    beta, losses = np.empty((len(alphas), len(loss.columns))), np.empty(len(alphas))
    held_out = np.empty((len(alphas), len(loss.y) if n_folds else 0))
    converged = np.empty((n_folds + 1, len(alphas)), dtype=bool)
    threads = Threads(n_jobs, loss.columns.size, progress=False)

    def fit(fold: int, advance: Callable[[int], object]) -> None:
        if fold == n_folds:
            for k, step in enumerate(problem.trace(alphas, threads.check)):
                beta[k], losses[k], converged[fold, k] = step.beta, step.loss, step.converged
                advance(1)
            return
        rows = np.flatnonzero(folds == fold)
        training = Problem.of(loss.without(rows), problem.settings, threads.check)
        for k, step in enumerate(training.trace(alphas, threads.check)):
            held_out[k, rows], converged[fold, k] = step.residuals[rows], step.converged
            advance(1)

    with progress_bar(progress, converged.size, "Penalised path") as advance:
        threads.map(lambda fold: fit(fold, advance), range(n_folds, -1, -1), "")
    if not n_folds:
        return Fits(beta, losses, converged[0], None, None)
    mean, se = np.transpose([_pooled_loss(loss, residuals) for residuals in held_out])
    return Fits(beta, losses, np.logical_and.reduce(converged), mean, se)


def _pooled_loss(loss: GehanLoss, residuals: Floats) -> tuple[float, float]:
    """The loss, and its standard error as a mean over pairs (Hoeffding's projection).

    The folds all get their share of the events, so the number of events is taken as fixed.
    """
    shares, variance = loss.row_shares(residuals), 0.0
    for group in loss.event, ~loss.event:
        if group.any():
            weights = loss.weights[group]
            deviations = shares[group] - np.average(shares[group], weights=weights)
            variance += 4 * np.sum((weights * deviations) ** 2 / loss.counts[group])
    return float(np.sum(loss.weights * shares)), float(np.sqrt(variance))

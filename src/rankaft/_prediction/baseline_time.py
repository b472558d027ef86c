"""From a subject's time to its residual and back, for fixed covariates or a history of them.

Baseline time is ψ(t) = ∫₀ᵗ exp(−x(s)ᵀβ) ds, and the residual is its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.typing import Floats


@dataclass(frozen=True, eq=False)
class Clocks:
    """m subjects whose covariates each take J values in turn. Times have the shape (m, any)."""

    shifts: Floats  # (J, m, 1): xᵀβ and any offset
    changes: Floats  # (J − 1, m, 1): the times at which one value gives way to the next
    log_time: bool

    def __getitem__(self, subjects: slice) -> Clocks:
        return Clocks(self.shifts[:, subjects], self.changes[:, subjects], self.log_time)

    @property
    def zero(self) -> float:
        """The time that everyone survives."""
        return 0.0 if self.log_time else -np.inf

    def residual(self, times: Floats) -> Floats:
        if len(self.changes):
            times = self._run(times).sum(axis=0)
        return (np.log(np.maximum(times, 0)) if self.log_time else times) - self.shifts[0]

    def time(self, residuals: Floats) -> Floats:
        response = residuals + self.shifts[0]
        if not self.log_time:
            return response
        if len(self.changes) == 0:
            return np.exp(response)
        starts, lengths, speeds = self._pieces
        before = np.concatenate((starts[:1], np.cumsum((lengths * speeds)[:-1], axis=0)))
        return np.clip((np.exp(response) - before) / speeds, 0, lengths).sum(axis=0)

    def shares(self, times: Floats) -> Floats:
        """Of the baseline time up to `times`, the share run under each value: −∂residual/∂shift."""
        if len(self.changes) == 0:
            return np.ones((1, 1, 1))
        runs = self._run(np.clip(times, 1e-100, 1e100))
        return runs / runs.sum(axis=0)

    def _run(self, times: Floats) -> Floats:
        """The baseline time spent under each value, in units of the first one's."""
        starts, lengths, speeds = self._pieces
        return np.clip(times - starts, 0, lengths) * speeds

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        starts = np.concatenate((np.zeros_like(self.shifts[:1]), self.changes))
        return starts, np.diff(starts, axis=0, append=np.inf), np.exp(self.shifts[0] - self.shifts)

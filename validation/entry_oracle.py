"""Delayed entry and histories, written directly in O(n²). Shares no code with the library."""

from typing import Any

import numpy as np

from validation.oracle import WILCOXON, Score

CONSTANT = "constant"
TIE = 1e-12


def baseline_times(entry: Any, time: Any, subjects: Any, rate: Any) -> tuple[Any, Any]:
    """ψ(entry) and ψ(time) of each row, where ψ grows at each row's `rate`."""
    start, stop = np.empty(len(time)), np.empty(len(time))
    for subject in set(subjects):
        rows = sorted(np.flatnonzero(subjects == subject), key=lambda row: time[row])
        clock = entry[rows[0]] * rate[rows[0]]
        for row in rows:
            start[row] = clock
            clock += (time[row] - entry[row]) * rate[row]
            stop[row] = clock
    return start, stop


class EntryOracle:
    """Every quantity at one β, for one stratum. Arrays by group have one for each event time."""

    def __init__(
        self,
        entry: Any,
        time: Any,
        event: Any,
        X: Any,
        beta: Any,
        score: Score | str | None = WILCOXON,
        *,
        subjects: Any = None,
        weights: Any = None,
        offset: Any = 0,
    ) -> None:
        entry, time = np.asarray(entry, dtype=float), np.asarray(time, dtype=float)
        self.X = np.asarray(X, dtype=float).reshape(len(time), -1)
        self.weights = np.ones(len(time)) if weights is None else np.asarray(weights, dtype=float)
        self.subjects = np.arange(len(time)) if subjects is None else np.asarray(subjects)
        rate = np.exp(-(self.X * beta).sum(axis=1) - offset)
        self.start, self.stop = baseline_times(entry, time, self.subjects, rate)
        first = ~((self.subjects == self.subjects[:, None]) & (time < time[:, None])).any(axis=1)
        self.n = self.weights[first].sum()

        event = np.asarray(event, dtype=bool) | (self.stop > self.stop.max() * (1 - TIE))
        times = np.sort(self.stop[event])
        self.times = times[np.append(True, np.diff(times) > TIE * times[1:])]
        just_before = self.times[:, None] * (1 - TIE)
        self.at_risk = (self.start < just_before) & (self.stop > just_before)
        self.fails = event & (np.abs(self.stop / self.times[:, None] - 1) < TIE)
        self.Y, self.d = self.at_risk @ self.weights, self.fails @ self.weights
        waiting = (first & (self.start > just_before)) @ self.weights
        guarded = np.clip(np.maximum(np.sqrt(self.n), self.d + 1), self.Y, self.Y + waiting)
        self.S = np.cumprod(1 - self.d / guarded)
        self.w = self._log_rank_weights(score)
        self.risk_mean = (self.at_risk * self.weights) @ self.X / self.Y[:, None]
        self.deviations = self.X[None, :, :] - self.risk_mean[:, None, :]

    def _log_rank_weights(self, score: Score | str | None) -> Any:
        if score is None:
            return -self.Y / self.n
        if isinstance(score, str):
            return -np.ones(len(self.times))
        before = np.append(1, self.S[:-1])
        gamma = (score.A(1 - self.S) - score.A(1 - before)) / (before - self.S)
        tail = (score.A(1.0) - score.A(1 - self.S[:-1])) / self.S[:-1]
        return gamma - np.append(tail, score.a(1.0))

    def psi(self) -> Any:
        return np.einsum("k,ki,kij->j", self.w, self.fails * self.weights, self.deviations)

    def variance(self, tie_correction: bool = True) -> Any:
        """nΣ̂."""
        c = (self.Y - self.d) / np.maximum(self.Y - 1, 1) if tie_correction else 1
        shares = self.at_risk * self.weights * (self.d * c * self.w**2 / self.Y)[:, None]
        return np.einsum("ki,kij,kil->jl", shares, self.deviations, self.deviations)

    def martingale_steps(self) -> Any:
        return self.w[:, None] * (self.fails - self.at_risk * (self.d / self.Y)[:, None])

    def centred_ranks(self) -> Any:
        return self.martingale_steps().sum(axis=0)

    def influence(self) -> Any:
        return np.einsum("ki,kij->ij", self.martingale_steps(), self.deviations)

    def robust_variance(self, units: Any = None) -> Any:
        """nΣ̂ from each subject's total influence, or each of other `units`."""
        units = self.subjects if units is None else np.asarray(units)
        totals = (np.unique(units)[:, None] == units) @ (self.influence() * self.weights[:, None])
        return totals.T @ totals

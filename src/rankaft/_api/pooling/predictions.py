"""Predictions pooled over the fits, each kind on a scale where it is about normal."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._prediction.estimate import Estimate, flagged
from ..._prediction.new_rows import RowReader
from ..result.result import RankAFTResult
from .rules import pool_limits
from .tasks import for_each

_PLAIN = np.asarray, np.asarray
# Each scale and its inverse. Unlike log(−log S) and the log of a count, the first two stay finite
# where some table has seen no event yet.
_SCALES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "survival": (lambda s: np.arcsin(np.sqrt(s)), lambda a: np.sin(a.clip(0, np.pi / 2)) ** 2),
    "mean_count": (np.sqrt, lambda root: np.maximum(root, 0) ** 2),
    "quantile": (np.log, np.exp),
    "ratio": (np.log, np.exp),
}


@dataclass(frozen=True, eq=False)
class PooledPredictor:
    fits: Sequence[RankAFTResult]

    @property
    def reader(self) -> RowReader:
        return self.fits[0]._predictor.reader

    def predict(
        self,
        kind: str,
        X: Any,
        points: Any,
        level: float | None,
        tail: str | None = None,
        **rows: Any,
    ) -> Any:
        method, options = f"predict_{kind}", rows | ({} if tail is None else {"tail": tail})
        pooled = self.pool(
            kind, level, lambda f: getattr(f, method)(X, points, level=level, **options)
        )
        if level is None or kind not in ("quantile", "restricted_mean"):
            return pooled
        given = self.reader.read(X, **rows).given.reshape(-1, *[1] * np.ndim(points))
        lower = np.maximum(pooled.lower, np.fmin(given, pooled.estimate))
        upper = pooled.upper if kind == "quantile" else np.minimum(pooled.upper, points)
        return replace(pooled, lower=lower, upper=upper)

    def pool(self, kind: str, level: float | None, task: Callable[[RankAFTResult], Any]) -> Any:
        found, cautions = for_each(task, self.fits, numbered=False)
        for caution in cautions:
            warnings.warn(caution, stacklevel=4)
        on_scale = self.reader.log_time or kind == "survival"
        forward, back = _SCALES.get(kind, _PLAIN) if on_scale else _PLAIN
        marks = [getattr(each, "extrapolated", False) for each in found]
        beyond = np.any(np.broadcast_arrays(*marks), axis=0)
        with np.errstate(all="ignore"):
            if level is None:
                estimate = back(forward(np.array(found)).mean(axis=0))
                return flagged(estimate, beyond & ~np.isnan(estimate))
            values = forward(np.array([[e.estimate, e.lower, e.upper] for e in found]))
            estimate, lower, upper = back(
                pool_limits(values[:, 0], values[:, 1], values[:, 2], level)
            )
        first: Estimate = found[0]
        return replace(
            first, estimate=estimate, lower=lower, upper=upper, _beyond=beyond & ~np.isnan(estimate)
        )

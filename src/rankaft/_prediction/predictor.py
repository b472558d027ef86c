"""From new rows to predictions, their limits and their curves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._data.columns.checks import check_between, check_choice
from .._equations.distributions.base import ResidualDistribution
from .._inference.curves.observed import Curve
from .._support.messages import Option
from .._support.typing import Bools, Floats, Ints
from .baseline_time import Clocks
from .cautions import warn_of_coarse_times, warn_of_early_times, warn_of_unknown
from .coefficients import ALONG_FLAT, Coefficients
from .error import ForecastError, StratumError
from .estimate import Estimate, flagged
from .forecast import Forecast, Part, without_rounding
from .limits import Limits
from .new_rows import NewRows, RowReader, read_points
from .tails import Kind, Tail, with_tail

__all__ = ["Baselines", "KnownBaselines", "Part", "Predictor", "warn_of_early_times"]

_POINTS = {"quantile": "q", "survival": "times", "restricted_mean": "horizon"}
_CHUNK = 2**14  # predictions whose limits are worked out together, so that they stay in cache
_CURVE_POINTS = 1000  # more than a figure can show


class Baselines(Protocol):
    """What is known of each stratum. A fit works each one out when it is first asked for."""

    def law(self, stratum: int) -> ResidualDistribution: ...

    def error(self, stratum: int) -> StratumError: ...

    @property
    def ends(self) -> Floats:
        """Of follow-up."""

    @property
    def flat_levels(self) -> Floats:
        """(strata, k): where the fitted rows stand along the unbounded directions."""

    @property
    def unit(self) -> float:
        """The size against which the rounding of a time is judged; 0 on log time."""


@dataclass(frozen=True, eq=False)
class KnownBaselines:
    """`Baselines` that are all at hand."""

    laws: Sequence[ResidualDistribution]
    errors: Sequence[StratumError]  # empty if there are none
    ends: Floats
    flat_levels: Floats
    unit: float

    def law(self, stratum: int) -> ResidualDistribution:
        return self.laws[stratum]

    def error(self, stratum: int) -> StratumError:
        return self.errors[stratum]


@dataclass(frozen=True, eq=False)
class Predictor:
    reader: RowReader
    coefficients: Coefficients
    baselines: Baselines
    no_errors: str = "This model has no standard errors. Leave out " + Option("level") + "."
    recurrent: bool = False

    def predict(
        self,
        kind: Kind,
        X: Any,
        points: Any,
        level: float | None,
        tail: Tail | None = None,
        **rows: Any,
    ) -> Any:
        """An array, or with a level an `Estimate`.

        It has a row for each subject, and a column for each point unless that is a scalar.
        """
        asked = read_points(_POINTS[kind], points)
        self._check_single_events()
        self.check_level(level)
        if tail is not None:
            check_choice("tail", tail, ("zero", "flat"))
        new, points = self.reader.read(X, **rows), asked.ravel()
        shape = len(new.given), points.size
        values, beyond = np.empty((1 if level is None else 3, *shape)), np.empty(shape, bool)
        with np.errstate(all="ignore"):
            parts = list(self.parts(new))
            for part in parts:
                found = self._evaluate(kind, part, points, level, tail)
                values[:, part.subjects] = found
                times = found[0] if kind == "quantile" else points
                beyond[part.subjects] = (times > self.baselines.ends[part.stratum]) & ~np.isnan(
                    found[0]
                )
            warn_of_early_times(parts)
            if kind != "restricted_mean":
                warn_of_coarse_times(parts, values[0], None if kind == "quantile" else points)
            warn_of_unknown(parts, values[0], points, kind == "quantile", tail)
        if asked.ndim == 0:
            values, beyond = values[..., 0], beyond[:, 0]
        if level is None:
            return flagged(values[0], beyond)
        header = "time" if kind == "survival" else _POINTS[kind], points
        labels = ("subject", new.labels) if new.labels else None
        estimate, lower, upper = values
        return Estimate(
            estimate, lower, upper, float(level), _beyond=beyond, _points=header, _rows=labels
        )

    def curves(
        self, X: Any, *, level: float | None = None, until: float | None = None, **rows: Any
    ) -> list[Curve]:
        """Each subject's survival, up to `until` or else the end of follow-up.

        A curve also stops where F̂ does, and is empty if an unbounded coefficient moves it.
        """
        self._check_single_events()
        self.check_level(level)
        new, curves = self.reader.read(X, **rows), {}
        with np.errstate(all="ignore"):
            parts = list(self.parts(new))
            for part in parts:
                end = self.baselines.ends[part.stratum] if until is None else until
                for i, subject in enumerate(part.subjects.tolist()):
                    one = part.some(slice(i, i + 1))
                    times = _curve_times(one.forecast, end)
                    values = self._evaluate("survival", one, times, level)[:, 0]
                    known = ~np.isnan(values[0])
                    if known[1:].any() and not known[1]:  # nothing is known under a lowest limit
                        known[0] = False
                    survival, *band = values[:, known]
                    lower, upper = band or (None, None)
                    steps = part.forecast.law._has_steps
                    label = new.labels[subject] if new.labels else None
                    rest = lower, upper, steps, "Fitted", label
                    curves[subject] = Curve(times[known], survival, *rest)
            warn_of_early_times(parts)
        return [curves[subject] for subject in sorted(curves)]

    def intercepts(self) -> list[float]:
        """The median of each stratum's F̂, or NaN if the data do not give it."""
        strata = np.arange(len(self.reader.strata or [0]))
        open_ended = self.undetermined(np.zeros((len(self.reader.names), len(strata))), strata)
        return [
            np.nan
            if open_ended[s] or self.recurrent
            else float(self.baselines.law(s).quantile(0.5))
            for s in strata.tolist()
        ]

    @property
    def end_of_follow_up(self) -> float:
        """The last time at which anyone was seen."""
        return float(self.baselines.ends.max())

    def undetermined(self, columns: Floats, stratum: Ints) -> Bools:
        """The rows whose prediction would move with an unbounded coefficient."""
        flat = self.coefficients.flat
        if not flat.size:
            return np.zeros(len(stratum), dtype=bool)
        distances = np.abs(flat.dot(columns) - self.baselines.flat_levels[stratum].T)
        return ~(distances < ALONG_FLAT).all(axis=0)

    def parts(self, new: NewRows) -> Iterator[Part]:
        # Unlike BLAS, einsum rounds equal rows alike.
        shift = np.einsum("k,ki->i", self.coefficients.coef, new.columns) + new.offset
        undetermined = self.undetermined(new.columns, new.stratum)
        for stratum, subjects, rows in new.batches(shift):
            changes = (shift if new.entry is None else new.entry)[rows[1:], None]
            clocks = Clocks(shift[rows, None], changes, self.reader.log_time)
            forecast = Forecast(self.baselines.law(stratum), clocks, new.given[subjects, None])
            moved = np.logical_or.reduce(undetermined[rows])
            yield Part(subjects, stratum, forecast, rows, new.columns, moved)

    def _evaluate(
        self, kind: Kind, part: Part, points: Floats, level: float | None, tail: Tail | None = None
    ) -> Floats:
        """The estimates, and with a level the lower and upper limits; of shape (1 or 3, m, T)."""
        values = np.empty((1 if level is None else 3, len(part.subjects), len(points)))
        step = max(max(_CHUNK, len(part.forecast.law.values)) // max(len(points), 1), 1)
        for start in range(0, len(part.subjects) if len(points) else 0, step):
            chosen = slice(start, start + step)
            some = part.some(chosen)
            predict = partial(self._plain, some, level)
            values[:, chosen] = with_tail(predict, some.forecast, kind, points, tail)
        if kind == "quantile":
            values = without_rounding(values, self.baselines.unit)
        values[:, part.undetermined] = np.nan
        return values

    def _plain(self, part: Part, level: float | None, kind: Kind, points: Floats) -> Floats:
        if level is None:
            return np.asarray(getattr(part.forecast, kind)(points))[None]
        columns = part.columns.take(part.rows[..., None], axis=1)
        error = ForecastError(part.forecast, self.baselines.error(part.stratum), columns, level)
        return np.array(np.broadcast_arrays(*getattr(Limits(part.forecast, error), kind)(points)))

    def _check_single_events(self) -> None:
        if self.recurrent:
            raise ValueError(
                "Survival is about one event for each subject, so a fit of recurrent events does "
                "not predict it. Predict the mean count (predict_mean_count)."
            )

    def check_level(self, level: float | None) -> None:
        if level is None:
            return
        check_between("level", level, 0, 1)
        if self.coefficients.factor is None:
            raise ValueError(self.no_errors)


def _curve_times(forecast: Forecast, end: float) -> Floats:
    """Where to draw one subject's curve: at its steps, or on a grid if it has none or too many."""
    law, clocks, start = forecast.law, forecast.clocks, forecast.given.item()
    times = clocks.time(np.append(law.values, law._known[1])[None])[0]
    if end == np.inf:
        end = times[-2]
    elif np.isnan(law._observed_survival(np.array(np.inf))):
        end = min(end, times[-1])
    start = times[0] if start == -np.inf else start
    if not start <= end:
        return np.empty(0)
    times = times[(times > start) & (times < end)]
    if len(times) > _CURVE_POINTS or not law._has_steps:
        half = _CURVE_POINTS // 2
        times = np.append(times[:: len(times) // half + 1], np.linspace(start, end, half))
    if len(times) and np.isnan(law._observed_survival(law.values[:1] - 1))[0]:
        times = np.append(times, (start + times.min()) / 2)  # to show that Ŝ is unknown there
    return np.unique(np.concatenate(([start], times, [end])))

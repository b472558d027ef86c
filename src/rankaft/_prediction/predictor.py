"""From new rows to predictions, their limits and their curves."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._data.columns.checks import check_between
from .._equations.distributions.base import ResidualDistribution
from .._inference.curves.observed import Curve
from .._support.messages import Option
from .._support.typing import Bools, Floats, Ints
from .._support.warnings import InferenceWarning
from .baseline_time import Clocks
from .coefficients import Coefficients
from .error import StratumError
from .estimate import Estimate, flagged
from .forecast import Forecast, without_rounding
from .limits import Limits
from .new_rows import NewRows, RowReader, read_points

Kind = Literal["quantile", "survival", "restricted_mean"]

_POINTS = {"quantile": "q", "survival": "times", "restricted_mean": "horizon"}
_CHUNK = 2**14  # predictions whose limits are worked out together, so that they stay in cache
_CURVE_POINTS = 1000  # more than a figure can show
_SAME_LEVEL = 1e-6  # the unbounded directions come from a linear programme, and are no sharper


class Part(NamedTuple):
    """The subjects that one `Forecast` serves."""

    subjects: Ints
    stratum: int
    forecast: Forecast
    rows: Ints  # (J, m)
    columns: Floats  # of all the new rows, in the user's units
    undetermined: Bools

    def some(self, chosen: slice) -> Part:
        rest = self.forecast[chosen], self.rows[:, chosen], self.columns, self.undetermined[chosen]
        return Part(self.subjects[chosen], self.stratum, *rest)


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

    def predict(self, kind: Kind, X: Any, points: Any, level: float | None, **rows: Any) -> Any:
        """An array, or with a level an `Estimate`.

        It has a row for each subject, and a column for each point unless that is a scalar.
        """
        asked = read_points(_POINTS[kind], points)
        self.check_level(level)
        new, points = self.reader.read(X, **rows), asked.ravel()
        shape = len(new.given), points.size
        values, beyond = np.empty((1 if level is None else 3, *shape)), np.empty(shape, bool)
        with np.errstate(all="ignore"):
            parts = list(self.parts(new))
            for part in parts:
                found = self._evaluate(kind, part, points, level)
                values[:, part.subjects] = found
                times = found[0] if kind == "quantile" else points
                beyond[part.subjects] = (times > self.baselines.ends[part.stratum]) & ~np.isnan(
                    found[0]
                )
            warn_of_early_times(parts)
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
            np.nan if open_ended[s] else float(self.baselines.law(s).quantile(0.5))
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
        return ~(distances < _SAME_LEVEL).all(axis=0)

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

    def _evaluate(self, kind: Kind, part: Part, points: Floats, level: float | None) -> Floats:
        """The estimates, and with a level the lower and upper limits; of shape (1 or 3, m, T)."""
        values = np.empty((1 if level is None else 3, len(part.subjects), len(points)))
        if level is None:
            values[0] = getattr(part.forecast, kind)(points)
        elif len(points):
            error = self.baselines.error(part.stratum)
            step = max(max(_CHUNK, len(part.forecast.law.values)) // len(points), 1)
            for start in range(0, len(part.subjects), step):
                chosen = slice(start, start + step)
                some = part.some(chosen)
                columns = some.columns.take(some.rows[..., None], axis=1)
                limits = Limits(some.forecast, error, columns, level)
                values[:, chosen] = getattr(limits, kind)(points)
        if kind == "quantile":
            values = without_rounding(values, self.baselines.unit)
        values[:, part.undetermined] = np.nan
        return values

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


def warn_of_early_times(parts: list[Part]) -> None:
    """With delayed entry, say when an answer is conditional on more than was asked, or shaky."""
    starts: list[float] = []
    settled: list[float] = []
    for part in parts:
        onset, forecast = part.forecast.law._onset, part.forecast
        if onset.settled > -np.inf:
            for found, residual in (starts, onset.start), (settled, onset.settled):
                times = forecast.clocks.time(np.array(residual))[:, 0]
                early = times > forecast.survived[:, 0] + 1e-9 * np.abs(times)
                found += times[early & ~part.undetermined].tolist()
    if not settled:
        return
    advice = Option("given", float(_rounded_up(max(settled)))) + " or later"
    if starts:
        first, last = f"{min(starts):.4g}", f"{max(starts):.4g}"
        when = f"time {first}" if first == last else f"a time from {first} to {last}, by row"
        message = (
            "With delayed entry the data say nothing about the earliest times, so the predictions "
            f"are conditional on surviving to {when}. Pass " + advice + " to choose the condition."
        )
    else:
        message = (
            "With delayed entry very few were at risk at the first failures, so each of those "
            "moves the predictions a long way. Pass " + advice + " to start after them."
        )
    warnings.warn(InferenceWarning(message), stacklevel=4)


def _rounded_up(time: float) -> str:
    step = 10 ** (np.floor(np.log10(abs(time) or 1)) - 2)
    return f"{np.ceil(time / step - 1e-9) * step:g}"

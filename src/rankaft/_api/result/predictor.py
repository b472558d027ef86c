"""From new rows to predictions, their limits and their curves."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._data.columns.checks import check_between
from ..._equations.distributions.base import ResidualDistribution
from ..._equations.protocol import Distributions
from ..._inference.curves.observed import Curve
from ..._inference.prediction_error import JointError, StratumError
from ..._prediction.baseline_time import Clocks
from ..._prediction.estimate import Estimate, flagged
from ..._prediction.forecast import Forecast, without_rounding
from ..._prediction.limits import Limits
from ..._support.messages import Option
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import InferenceWarning
from .fitted import Fitted
from .new_rows import NewRows, read_covariates, read_given, read_new_rows, read_points

Kind = Literal["quantile", "survival", "restricted_mean"]

_POINTS = {"quantile": "q", "survival": "times", "restricted_mean": "horizon"}
_CHUNK = 2**14  # predictions whose limits are worked out together, so that they stay in cache
_CURVE_POINTS = 1000  # more than a figure can show


class _Part(NamedTuple):
    """The subjects that one `Forecast` serves."""

    subjects: Ints
    stratum: int
    forecast: Forecast
    rows: Ints  # (J, m)
    columns: Floats  # of all the new rows, in the user's units
    undetermined: Bools

    def some(self, chosen: slice) -> _Part:
        rest = self.forecast[chosen], self.rows[:, chosen], self.columns, self.undetermined[chosen]
        return _Part(self.subjects[chosen], self.stratum, *rest)


@dataclass(frozen=True, eq=False)
class Predictor:
    fitted: Fitted
    _laws: dict[int, ResidualDistribution] = field(default_factory=dict)
    _errors: dict[int, StratumError] = field(default_factory=dict)

    def predict(
        self, kind: Kind, X: Any, points: Any, level: float | None, **rows: Any
    ) -> Floats | Estimate:
        """One row for each subject, and a column for each point unless that is a scalar."""
        asked = read_points(_POINTS[kind], points)
        self._check_level(level)
        new, points = read_new_rows(self.fitted, X, **rows), asked.ravel()
        shape = len(new.given), points.size
        values, beyond = np.empty((1 if level is None else 3, *shape)), np.empty(shape, bool)
        with np.errstate(all="ignore"):
            parts = list(self._parts(new))
            for part in parts:
                found = self._evaluate(kind, part, points, level)
                values[:, part.subjects] = found
                times = found[0] if kind == "quantile" else points
                beyond[part.subjects] = (times > self._ends[part.stratum]) & ~np.isnan(found[0])
            _warn_of_early_times(parts)
        if asked.ndim == 0:
            values, beyond = values[..., 0], beyond[:, 0]
        if level is None:
            return flagged(values[0], beyond)
        header = "time" if kind == "survival" else _POINTS[kind], points
        estimate, lower, upper = values
        return Estimate(
            estimate,
            lower,
            upper,
            float(level),
            _beyond=beyond,
            _points=header,
            _subjects=new.labels,
        )

    def curves(
        self, X: Any, *, level: float | None = None, until: float | None = None, **rows: Any
    ) -> list[Curve]:
        """Each subject's survival, up to `until` or else the end of follow-up.

        A curve also stops where F̂ does, and is empty if an unbounded coefficient moves it.
        """
        self._check_level(level)
        new, curves = read_new_rows(self.fitted, X, **rows), {}
        with np.errstate(all="ignore"):
            parts = list(self._parts(new))
            for part in parts:
                end = self._ends[part.stratum] if until is None else until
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
            _warn_of_early_times(parts)
        return [curves[subject] for subject in sorted(curves)]

    def covariates(self, X: Any, offset: Any = None) -> tuple[Floats, Floats]:
        """The checked columns of new data, of shape (p, rows), and each row's offset."""
        return read_covariates(self.fitted, X, offset)

    def intercepts(self) -> list[float]:
        """The median of each stratum's F̂, or NaN if the data do not give it."""
        strata = np.arange(len(self.fitted.equation.design.stops))
        open_ended = self.undetermined(np.zeros((len(self.fitted.names), len(strata))), strata)
        return [
            np.nan if open_ended[s] else float(self._distributions[s].quantile(0.5))
            for s in strata.tolist()
        ]

    @property
    def end_of_follow_up(self) -> float:
        """The last time at which anyone was seen."""
        return float(self._ends.max())

    def undetermined(self, columns: Floats, stratum: Ints) -> Bools:
        """The rows whose prediction would move with an unbounded coefficient."""
        root = self.fitted.fit.root
        if not root.flat.size:
            return np.zeros(len(stratum), dtype=bool)
        # All rows that the fit kept in a stratum stand at one level along the flat directions.
        kept, flat = root.equation.design, root.flat.T
        levels = np.full((len(flat), len(self.fitted.equation.design.stops)), np.nan)
        codes = [0] if kept.strata is None else kept.strata.codes[kept.starts]
        levels[:, codes] = flat.dot(kept.columns[:, kept.starts])
        scaled = (columns - kept.centres[:, None]) / kept.scales[:, None]
        return ~(np.abs(flat.dot(scaled) - levels[:, stratum]) < 1e-6).all(axis=0)

    def _parts(self, new: NewRows) -> Iterator[_Part]:
        shift = self.fitted.fit.coef.dot(new.columns) + new.offset
        undetermined = self.undetermined(new.columns, new.stratum)
        for stratum, subjects, rows in new.batches(shift):
            changes = (shift if new.entry is None else new.entry)[rows[1:], None]
            clocks = Clocks(shift[rows, None], changes, self.fitted.log_time)
            if stratum not in self._laws:
                self._laws[stratum] = self._distributions[stratum]
            forecast = Forecast(self._laws[stratum], clocks, new.given[subjects, None])
            moved = np.logical_or.reduce(undetermined[rows])
            yield _Part(subjects, stratum, forecast, rows, new.columns, moved)

    def _evaluate(self, kind: Kind, part: _Part, points: Floats, level: float | None) -> Floats:
        """The estimates, and with a level the lower and upper limits; of shape (1 or 3, m, T)."""
        values = np.empty((1 if level is None else 3, len(part.subjects), len(points)))
        if level is None:
            values[0] = getattr(part.forecast, kind)(points)
        elif len(points):
            design, error = self.fitted.equation.design, self._error(part.stratum)
            step = max(max(_CHUNK, len(part.forecast.law.values)) // len(points), 1)
            for start in range(0, len(part.subjects), step):
                chosen = slice(start, start + step)
                some = part.some(chosen)
                columns = some.columns.take(some.rows[..., None], axis=1)
                columns -= design.centres[:, None, None, None]
                columns /= design.scales[:, None, None, None]
                limits = Limits(some.forecast, error, columns, level)
                values[:, chosen] = getattr(limits, kind)(points)
        if kind == "quantile":
            values = without_rounding(values, self._unit)
        values[:, part.undetermined] = np.nan
        return values

    def _check_level(self, level: float | None) -> None:
        if level is None:
            return
        check_between("level", level, 0, 1)
        if self.fitted.fit.method is None:
            raise ValueError(
                "The fit was made with "
                + Option("variance", None)
                + ". Refit with a variance, or leave out "
                + Option("level")
                + "."
            )
        if np.isnan(self.fitted.fit.factor).any():
            raise ValueError(
                "This fit has no standard errors, so its predictions have no intervals. Leave "
                "out " + Option("level") + "."
            )

    def _error(self, stratum: int) -> StratumError:
        if stratum not in self._errors:
            law = self._distributions.error(stratum)
            self._errors[stratum] = self._joint_error.of_stratum(stratum, law)
        return self._errors[stratum]

    @cached_property
    def _joint_error(self) -> JointError:
        return JointError(self.fitted.equation, self.fitted.fit)

    @cached_property
    def _distributions(self) -> Distributions:
        return self.fitted.equation.distributions(self.fitted.fit.root.b)

    @property
    def _unit(self) -> float:
        return 0.0 if self.fitted.log_time else self.fitted.equation.y_scale

    @cached_property
    def _ends(self) -> Floats:
        """The end of each stratum's follow-up."""
        equation = self.fitted.equation
        _, lower, upper = equation.response_bounds()
        ends = np.maximum.reduceat(np.where(upper < np.inf, upper, lower), equation.design.starts)
        return without_rounding(np.exp(ends) if self.fitted.log_time else ends, self._unit)


def predict_shifted(
    law: ResidualDistribution,
    shift: Floats,
    kind: Kind,
    points: Any,
    *,
    given: Any = None,
    log_time: bool = True,
    last_response: float = np.inf,
) -> Floats:
    """Plain predictions for a response that is `shift` plus a draw from `law`."""
    asked, survived = read_points(_POINTS[kind], points), read_given(given, len(shift), log_time)
    with np.errstate(all="ignore"):
        forecast = Forecast(law, Clocks.fixed(shift, log_time), survived[:, None])
        values: Floats = getattr(forecast, kind)(asked.ravel())
    if kind == "quantile":
        values = without_rounding(values)
    end = without_rounding(np.exp([last_response]))[0] if log_time else last_response
    beyond = ((values if kind == "quantile" else asked.ravel()) > end) & ~np.isnan(values)
    return flagged(values, beyond) if asked.ndim else flagged(values[:, 0], beyond[:, 0])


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


def _warn_of_early_times(parts: list[_Part]) -> None:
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

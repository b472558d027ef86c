"""The stored form of one stratum's F̂ and of its error."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.stored.plain import Value
from .._equations.counting.reflected_limit import MirroredError, ReflectedDistribution
from .._equations.distributions.base import LawError, Onset, ResidualDistribution
from .._equations.distributions.smooth import SmoothDistribution, SplineError
from .._equations.distributions.step import MeanCount, StepDistribution, TieRule
from .._equations.distributions.step_error import StepError
from .._support.typing import Floats

# Several times what any fit has. They bound the memory that a stranger's file can ask for.
_MAX_PARAMETERS, _MAX_GAPS, _MAX_GRID = 256, 256, 2**14


def write_curve(law: ResidualDistribution, error: LawError | None) -> dict[str, Any]:
    if isinstance(law, SmoothDistribution):
        return _write_smooth(law, error)
    if isinstance(law, ReflectedDistribution):
        inner = error.inner if isinstance(error, MirroredError) else None
        return _write_steps(law._inner, inner) | {"kind": "mirrored"}
    assert isinstance(law, StepDistribution)
    return _write_steps(law, error)


def read_curve(
    value: Value, hazard: Value | None, with_error: bool
) -> tuple[ResidualDistribution, LawError | None, int]:
    """The law, its error, and the number of parameters through which it errs."""
    kind = value.field("kind").choice(["steps"] if hazard else ["steps", "mirrored", "smooth"])
    if value.field("error").is_null == with_error:
        value.field("error").refuse(f"must {'not ' * with_error}be null in this model")
    if kind == "smooth":
        return _read_smooth(value)
    law, error, size = _read_steps(value, hazard)
    if kind == "mirrored":
        return ReflectedDistribution.of(law), error and MirroredError(error), size
    return law, error, size


def write_hazard(law: ResidualDistribution) -> dict[str, Any]:
    assert isinstance(law, MeanCount)
    return {"residuals": law.jumps.tolist(), "steps": law.steps.tolist(), "grain": law.grain}


def _read_hazard(value: Value) -> dict[str, Any]:
    fields = value.fields("residuals", "steps", optional=["grain"])
    steps, residuals = within(fields["steps"], 0, 1, None), fields["residuals"]
    jumps = _rising(residuals, len(steps)) if len(steps) else residuals.numbers(0)
    grain = float(within(fields["grain"], 0, 1)) if "grain" in fields else 1.0
    return {"jumps": jumps, "steps": steps, "grain": grain}


def optional(number: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(number) if np.isfinite(number) else None


def read_optional(value: Value, otherwise: float) -> float:
    return otherwise if value.is_null else value.number()


def within(value: Value, low: float, high: float, *shape: int | None) -> Floats:
    numbers = value.numbers(*shape)
    if not ((numbers >= low) & (numbers <= high)).all():
        value.refuse(f"must be from {low:g} to {high:g}")
    return numbers


def _rising(value: Value, length: int | None = None, sign: int = 1) -> Floats:
    numbers = value.numbers(length)
    if len(numbers) == 0 or (sign * numbers[1:] < sign * numbers[:-1]).any():
        value.refuse(f"must not be empty, and must never {'fall' if sign > 0 else 'rise'}")
    return numbers


def _write_steps(law: StepDistribution, error: LawError | None) -> dict[str, Any]:
    """Censored residuals are left out, but for the first and the last, which bound the curve."""
    kept = (
        np.isin(law._values, law.jumps) if isinstance(law, MeanCount) else np.diff(law._levels) < 0
    )
    kept[[0, -1]] = True
    plain: dict[str, Any] = {
        "kind": "steps",
        "residuals": law._values[kept].tolist(),
        "survival": law._levels[1:][kept].tolist(),
        "ties": list(map(float, law._ties)),
        "start": optional(law._onset.start),
        "settled": optional(law._onset.settled),
        "error": None,
    }
    if isinstance(error, StepError):
        plain["error"] = {
            "variances": error.variances[1:][kept].tolist(),
            "cell_ends": np.cumsum(kept)[error.edges[1:] - 1].tolist(),
            "hazard_at": error.places.tolist(),
            "hazard": error.hazards.tolist(),
        }
    return plain


def _read_steps(
    value: Value, hazard: Value | None
) -> tuple[StepDistribution, StepError | None, int]:
    fields = value.fields("kind", "residuals", "survival", "ties", "start", "settled", "error")
    residuals = _rising(fields["residuals"])
    n = len(residuals)
    within(fields["survival"], 0, 1, n)
    levels = _rising(fields["survival"], n, -1)
    ties = TieRule(*fields["ties"].numbers(2).tolist())
    if ties.unit <= 0:
        fields["ties"].refuse("must have a positive unit")
    onset = Onset(*(read_optional(fields[key], -np.inf) for key in ("start", "settled")))
    law = StepDistribution(residuals, np.r_[1, levels[:-1], 0], float(levels[-1]), ties, onset)
    if hazard:
        law = MeanCount.of(residuals, ties, onset, **_read_hazard(hazard))
    if fields["error"].is_null:
        return law, None, 0
    fields = fields["error"].fields("variances", "cell_ends", "hazard_at", "hazard")
    within(fields["variances"], 0, np.inf, n)
    ends = [item.whole(1, n) for item in fields["cell_ends"].items(_MAX_PARAMETERS, 1)]
    if _rising(fields["cell_ends"])[-1] != n:
        fields["cell_ends"].refuse("must end with the number of residuals")
    variances, places = _rising(fields["variances"], n), _rising(fields["hazard_at"])
    hazards = within(fields["hazard"], 0, np.inf, len(places))
    return law, StepError(law, np.r_[0, variances], np.r_[0, ends], places, hazards), len(ends)


def _write_smooth(law: SmoothDistribution, error: LawError | None) -> dict[str, Any]:
    logit = law._table_logit
    plain: dict[str, Any] = {
        "kind": "smooth",
        "residuals": law._values.tolist(),
        "logit": None if np.isnan(logit).any() else logit.tolist(),
        "open_ended": law._open_ended,
        "gaps": [list(map(optional, gap)) for gap in law._gaps],
        "error": None,
    }
    if isinstance(error, SplineError):
        plain["error"] = {"basis": error.basis.T.tolist(), "covariance": error.covariance.tolist()}
    return plain


def _read_smooth(value: Value) -> tuple[SmoothDistribution, SplineError | None, int]:
    fields = value.fields("kind", "residuals", "logit", "open_ended", "gaps", "error")
    grid = _rising(fields["residuals"])
    n = len(grid)
    if not 2 <= n <= _MAX_GRID or (np.diff(grid) == 0).any():
        fields["residuals"].refuse(f"must be from 2 to {_MAX_GRID:,} distinct numbers")
    logit = np.full(n, np.nan) if fields["logit"].is_null else _rising(fields["logit"], n)
    pairs = (gap.items(2, 2) for gap in fields["gaps"].items(_MAX_GAPS))
    gaps = np.array([(read_optional(start, -np.inf), stop.number()) for start, stop in pairs])
    law = SmoothDistribution.of(grid, logit, fields["open_ended"].flag(), gaps)
    if fields["error"].is_null:
        return law, None, 0
    fields = fields["error"].fields("basis", "covariance")
    size = len(fields["basis"].items(_MAX_PARAMETERS))
    basis, covariance = fields["basis"].numbers(size, n).T, fields["covariance"].numbers(size, size)
    # The stratum's error has the drift and the centre, in the user's units.
    return law, SplineError(law, basis, covariance, np.empty((size, 0)), np.empty(0)), size

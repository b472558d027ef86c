"""Functions that learn centres or knots from the fit, and keep them in `state` for new data.

Each learns from `counts` what it would from rows repeated so often.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._support.typing import Floats
from ...columns.inputs import MAX_COLUMNS
from .packages import pandas, transforms
from .values import Basis, PerRow

State = dict[str, Any]


def scale(
    state: State, counts: Floats, x: Floats, center: Any = True, scale: Any = True, ddof: float = 1
) -> PerRow:
    """`center` and `scale` are flags, or the numbers themselves."""
    if not state:
        middle = np.average(x, 0, counts) if center is True else np.asarray(center, float)
        spread = np.sqrt(counts.dot((x - middle) ** 2) / (counts.sum() - ddof))
        state.update(center=middle, scale=spread if scale is True else float(scale) or 1.0)
    scaled = (x - state["center"]) / state["scale"]
    return PerRow(pandas.Series(scaled) if x.ndim == 1 else scaled)


def center(state: State, counts: Floats, x: Floats) -> PerRow:
    return scale(state, counts, x, scale=False)


def standardize(
    state: State, counts: Floats, x: Floats, center: Any = True, rescale: Any = True, ddof: int = 0
) -> PerRow:
    return scale(state, counts, x, center, rescale, ddof)


def poly(state: State, counts: Floats, x: Floats, degree: int = 1, raw: bool = False) -> PerRow:
    """Orthonormal polynomials, from Pₖ₊₁ = (x − αₖ) Pₖ − (‖Pₖ‖²/‖Pₖ₋₁‖²) Pₖ₋₁."""
    check_size(degree)
    if raw:
        return _basis(x[:, None] ** np.arange(1, degree + 1), first=0)
    learning = not state
    if learning and degree >= len(np.unique(x)):
        raise ValueError(f"degree {degree} needs at least {degree + 1} distinct values")
    alphas, norms = state.setdefault("alphas", []), state.setdefault("norms", [counts.sum()])
    columns = [np.zeros(len(x)), np.ones(len(x))]
    for k in range(degree):
        if learning:
            alphas.append(counts.dot(x * columns[-1] ** 2) / norms[k])
        columns.append((x - alphas[k]) * columns[-1] - norms[k] / norms[k - 1] * columns[-2])
        if learning:
            norms.append(counts.dot(columns[-1] ** 2))
    return _basis(np.column_stack(columns[2:]) / np.sqrt(norms[1:]))


def bs(
    state: State,
    counts: Floats,
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
    *,
    boundary_knots: Any = None,
) -> PerRow:
    """formulaic's B-splines."""
    check_size(df, np.size(knots), degree)
    if boundary_knots is not None:
        lower_bound, upper_bound = boundary_knots
    n_knots = 0 if df is None or knots is not None else df - degree - include_intercept
    if not state and n_knots > 0:
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        df, knots = None, _quantile_knots(x, counts, n_knots, low, high)
    knots = None if knots is None else np.atleast_1d(knots).tolist()
    settings = (df, knots, degree, include_intercept, lower_bound, upper_bound, extrapolation)
    return _from_formulaic(transforms["bs"](x, *settings, _state=state))


def cr(state: State, counts: Floats, x: Floats, *settings: Any, **keywords: Any) -> PerRow:
    """formulaic's natural cubic regression splines, whose knots ignore repeated values."""
    given = dict(zip(("df", "knots"), settings, strict=False)) | keywords
    check_size(given.get("df"), np.size(given.get("knots", ())))
    spline = transforms["cc" if keywords.pop("cyclic", False) else "cr"]
    learning = not state
    result = spline(x, *settings, **keywords, _state=state)
    centred = any(isinstance(v, str) and v == "center" for v in (*settings, *keywords.values()))
    if learning and centred and (counts != 1).any():
        free = spline(x, *settings, **keywords, _state=state | {"constraints": None})
        state["constraints"] = np.average(_from_formulaic(free).values, 0, counts)[None]
        result = spline(x, *settings, **keywords, _state=state)
    return _from_formulaic(result)


def cc(state: State, counts: Floats, x: Floats, *settings: Any, **keywords: Any) -> PerRow:
    return cr(state, counts, x, *settings, **{"cyclic": True} | keywords)


def ns(
    state: State,
    counts: Floats,
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    *,
    boundary_knots: Any = None,
) -> PerRow:
    """R's natural splines: the cubic B-splines that are straight beyond the boundary knots."""
    from scipy.interpolate import BSpline  # slow to import

    check_size(df, np.size(knots))
    if not state:
        state["knots"] = _natural_knots(x, counts, df, knots, boundary_knots)
    all_knots = state["knots"]
    ends, count = all_knots[[0, -1]], len(all_knots) - 4
    without_intercept = np.eye(count)[:, 1:]
    curvature = BSpline(all_knots, without_intercept, 3)(ends, nu=2)
    straight_at_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(all_knots, without_intercept @ straight_at_ends, 3)
    inside = x.clip(*ends)
    return _basis(spline(inside) + (x - inside)[:, None] * spline(inside, nu=1))


def check_size(*sizes: Any) -> None:
    """Refuse a basis, from its degree or its number of columns or knots, before it is made."""
    for size in sizes:
        if size is not None and size > MAX_COLUMNS:
            raise ValueError(
                f"it would make at least {size:,} columns, but the limit for a model is "
                f"{MAX_COLUMNS:,}"
            )


def _natural_knots(x: Floats, counts: Floats, df: int | None, knots: Any, ends: Any) -> Floats:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if df is not None and (df < 1 or df != int(df)):
        raise ValueError(f"df must be a whole number of at least 1, not {df}")
    if knots is None:
        inner = _quantile_knots(x, counts, int(df or 1) - 1, low, high)
        # Ties can put a quantile on an end, which would cost the basis its rank. Move it inside.
        below, above = inner[inner > low].min(initial=high), inner[inner < high].max(initial=low)
        inner = np.where(inner == low, low + (below - low) / 8, inner)
        inner = np.where(inner == high, high - (high - above) / 8, inner)
    else:
        inner = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    if not low < high or ((inner <= low) | (inner >= high)).any():
        raise ValueError(f"the knots must lie strictly between {low:g} and {high:g}")
    return np.concatenate([[low] * 4, inner, [high] * 4])


def _quantile_knots(x: Floats, counts: Floats, n_knots: int, low: float, high: float) -> Floats:
    """Evenly spaced quantiles, interpolated as by `np.quantile`, of the values within the ends."""
    order = np.flatnonzero((x >= low) & (x <= high))
    order = order[np.argsort(x[order])]
    values, stops = x[order], np.cumsum(counts[order])
    position = np.linspace(0, 1, n_knots + 2)[1:-1] * (stops[-1] - 1)
    below = values[np.searchsorted(stops, np.floor(position), side="right")]
    above = values[np.searchsorted(stops, np.ceil(position), side="right")]
    return below + position % 1 * (above - below)


def _basis(matrix: Floats, first: int = 1) -> PerRow:
    return PerRow(matrix, None, Basis(tuple(range(first, first + matrix.shape[1]))))


def _from_formulaic(columns: Any) -> PerRow:
    meaning = Basis(tuple(columns), columns.__formulaic_metadata__.spans_intercept)
    return PerRow(np.column_stack(list(columns.values())), None, meaning)


BY_COLUMN = (scale, center, standardize)  # these also take a matrix
LEARNING = {function.__name__: function for function in (scale, center, standardize, poly, bs, ns)}
LEARNING |= {"cr": cr, "cs": cr, "cc": cc}

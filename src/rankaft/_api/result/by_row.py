"""What a fit says about each of its rows, in the order of `rows_used`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._equations.residuals import Bounds
from ..._support.optional import require
from ..._support.typing import Floats, Ints
from .fitted import Fitted


def rows_used(fitted: Fitted) -> Ints:
    design = fitted.equation.design
    return np.arange(design.n_given) if design.rows is None else np.sort(design.rows)


def residual_frame(fitted: Fitted) -> Any:
    pandas = require("pandas", "residual_frame")
    equation, b = fitted.equation, fitted.fit.root.b
    columns: dict[str, Any] = {"residual": equation.residuals.values(b), "event": equation.event}
    bounds = equation.residuals.bounds(b)
    if bounds.entry is not None:
        columns["entry"] = bounds.entry
    if not right_censored_only(bounds):
        columns |= {"lower": bounds.lower, "upper": bounds.upper}
    used = rows_used(fitted)
    return pandas.DataFrame(
        {name: equation.design.in_input_order(values) for name, values in columns.items()},
        index=used if fitted.index is None else fitted.index[used],
        copy=True,
    )


def influence(fitted: Fitted) -> Floats:
    """D⁻¹Uᵢ, times the row's sampling weight."""
    equation, root = fitted.equation, fitted.fit.root
    design = equation.design
    if not root.found:
        raise ValueError("The fit did not converge, so no row's influence on it is known.")
    if root.frame is None:
        return np.zeros(design.columns.T.shape)
    moves = fitted.fit.slope.inverse.dot(equation.influence(root.b))
    if design.sampling_weights is not None:
        moves *= design.sampling_weights
    moves[root.unbounded] = np.nan
    return design.in_input_order(equation.to_user_units(moves.T))


def right_censored_only(bounds: Bounds) -> bool:
    return bool(((bounds.lower == bounds.upper) | np.isposinf(bounds.upper)).all())

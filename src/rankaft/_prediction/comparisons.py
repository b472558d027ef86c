"""Time ratios between profiles of covariates."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.columns.checks import check_indexes
from .._data.columns.inputs import read_labels
from .._data.design.encoding import Encoder, check_has_columns, new_table
from .._support.messages import Phrase, in_rows
from .._support.typing import Bools, Floats
from .coefficients import Coefficients
from .estimate import Estimate


def compare(
    encoder: Encoder,
    coefficients: Coefficients,
    log_time: bool,
    X: Any,
    reference: Any,
    level: float,
) -> Estimate:
    needed = _needed(encoder, X, reference)
    rows, base = (
        _covariates(encoder, X, needed, "X"),
        _covariates(encoder, reference, needed, "reference"),
    )
    if len(base) not in (1, len(rows)):
        raise ValueError(
            f"reference must have one row, or one for each of the {len(rows):,} rows"
            + Phrase.OF_X
            + f", but has {len(base):,}."
        )
    if len(base) > 1:
        check_indexes({"X": X, "reference": reference})
    own, other = encoder.strata(X), encoder.strata(reference)
    if own is not None and other is not None and _differ(own, other):
        raise ValueError(
            Phrase.COMPARED_ROWS
            + " in different strata, which have errors of their own, so no single time ratio "
            "relates them. Compare their " + Phrase.PREDICT_INSTEAD + "."
        )
    known = offset_difference(encoder, X, reference)
    return Estimate(*contrast(coefficients, log_time, rows - base, known, level), level)


def contrast(
    coefficients: Coefficients,
    log_time: bool,
    differences: Floats,
    known: Floats | float,
    level: float,
) -> tuple[Floats, Floats, Floats]:
    """The estimates and limits for profiles whose covariates differ by the rows of `differences`,
    and whose offsets differ by `known`. They are NaN where the data do not bound them."""
    estimates = coefficients.contrasts(differences)
    values = np.array([estimates.coef, *estimates.limits(level).T]) + known
    values[:, np.isinf(estimates.se)] = np.nan
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(values) if log_time else values
    return estimate, lower, upper


def offset_difference(
    encoder: Encoder, X: Any, reference: Any, using: str | None = None
) -> Floats | float:
    own, other = (encoder.offset_terms(rows, using) for rows in (X, reference))
    if own.keys() != other.keys():
        raise ValueError("X and reference must both hold the model's offset, or neither.")
    known = sum(own[k] - other[k] for k in own)
    if not np.isfinite(known).all():
        raise ValueError("The offset" + Phrase.OF_X + " or reference is missing or infinite.")
    return known


def _needed(encoder: Encoder, X: Any, reference: Any) -> Bools | None:
    """The coefficients that count, or None for all.

    A variable that neither side holds is the same on both. Its terms then cancel, unless they
    also use a variable that differs.
    """
    own, other, sources = new_table(X), new_table(reference), encoder.sources_of(X)
    if own is None or other is None or sources is None or sources != encoder.sources_of(reference):
        return None
    used, held = {name for names in sources for name in names}, {*own, *other}
    known = {*used, *encoder.needs}
    if used <= held or not known & held:
        return None

    def differs(name: str) -> bool:
        return name not in own or name not in other or _differ(own[name], other[name])

    if any(map(differs, held - known)):  # it may be a misspelling of one that is absent
        check_has_columns(own, sorted(used - held))
    changed = set(filter(differs, used & held))
    return np.array([bool(changed.intersection(names)) for names in sources])


def _covariates(encoder: Encoder, X: Any, needed: Bools | None, argument: str) -> Floats:
    columns = encoder.encode(X, needed)
    for name, column in zip(encoder.column_names, columns, strict=True):
        if not np.isfinite(column).all():
            raise ValueError(
                f"Column {name!r}"
                + (Phrase.OF_X if argument == "X" else f" of {argument}")
                + " is missing or infinite "
                + in_rows(~np.isfinite(column))
                + ", so there is nothing to compare."
            )
    return columns.T


def _differ(own: Any, other: Any) -> bool:
    """Whether two columns, or single values, differ in any row. A missing value always does."""
    labels = [read_labels("X", x if np.ndim(x) else [x]) for x in (own, other)]
    own, other = (np.fromiter([*each.levels, np.nan], object)[each.codes] for each in labels)
    return len({len(own), len(other)} - {1}) > 1 or bool((own != other).any())

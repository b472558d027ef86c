"""Linear hypotheses Γβ = b, and the set of coefficients that each allows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from .._data.columns.checks import as_coefficients, as_finite, check_name, has_index, is_labelled
from .._data.columns.inputs import named_columns
from .._data.design.design import Design
from .._support.linalg import identity
from .._support.typing import Floats


@dataclass(frozen=True)
class TestResult:
    """A chi-squared test."""

    __test__ = False  # not a test case, whatever pytest makes of the name

    statistic: float
    """The value of the statistic."""
    df: int
    """Its degrees of freedom."""
    pvalue: float
    """The chance of a larger value under the hypothesis."""


def chi_squared_test(whitened: Floats) -> TestResult:
    statistic = float(whitened.dot(whitened))
    return TestResult(statistic, len(whitened), float(special.chdtrc(len(whitened), statistic)))


class Hypothesis(NamedTuple):
    matrix: Floats
    value: Floats


class Restriction(NamedTuple):
    """The β that a hypothesis allows: `origin`, moved along the columns of `free`.

    `origin` is in the user's units. Directions are in the core's, standardised, and those
    of `tested` complete the ones of `free` to a basis.
    """

    origin: Floats
    free: Floats
    tested: Floats


def read_hypothesis(
    hypothesis: Any, value: Any, names: Sequence[str], terms: Mapping[str, Sequence[int]]
) -> Hypothesis:
    """Γ and b from None (all of β), the names of coefficients or terms, or Γ itself."""
    p, tested = len(names), None
    if isinstance(hypothesis, Mapping | Set):
        raise TypeError(
            f"hypothesis must be names or a matrix, not a {type(hypothesis).__name__}. Pass the "
            "names as a list, and what they equal as value."
        )
    if isinstance(hypothesis, str):
        hypothesis = [hypothesis]
    if hypothesis is None:
        matrix, tested = np.eye(p), names
    elif hasattr(hypothesis, "__len__") and len(hypothesis) == 0:
        raise ValueError("hypothesis is empty. Pass None to test all the coefficients.")
    elif (table := named_columns(hypothesis)) is None and _all_names(hypothesis):
        columns = _named_columns(list(hypothesis), names, terms)
        matrix, tested = np.eye(p)[columns], [names[j] for j in columns]
    else:
        if is_labelled(hypothesis) or (table and not has_index(hypothesis)):
            hypothesis = _by_name(table or dict(hypothesis.items()), names)
        matrix = np.atleast_2d(as_finite("hypothesis", hypothesis))
        if matrix.ndim != 2 or matrix.shape[1] != p:
            raise ValueError(
                f"hypothesis must be names, or a matrix with a column for each of the {p} "
                f"coefficients, but has shape {matrix.shape}."
            )
        if not has_full_row_rank(matrix):
            raise ValueError(
                "hypothesis must have full row rank, but one of its rows is zero or a "
                "combination of the others. Remove the redundant rows."
            )
    if is_labelled(value) and tested is not None:
        value = as_coefficients("value", value, tested)
    values = as_finite("value", value)
    if values.shape not in ((), (len(matrix),)):
        raise ValueError(
            f"value must be one number, or one for each of the hypothesis's {len(matrix)} rows, "
            f"but has shape {values.shape}."
        )
    return Hypothesis(matrix, values + np.zeros(len(matrix)))


def _all_names(items: Any) -> bool:
    return np.iterable(items) and all(isinstance(item, str) for item in items)


def _by_name(table: Mapping[str, Any], names: Sequence[str]) -> Floats:
    """Γ from its labelled columns, with zeros for the coefficients that it leaves out."""
    for name in table:
        check_name("coefficient", name, names)
    given = {name: np.atleast_1d(as_finite("hypothesis", table[name])) for name in table}
    zeros = np.zeros_like(next(iter(given.values())))
    return np.column_stack([given.get(name, zeros) for name in names])


def _named_columns(
    wanted: list[str], names: Sequence[str], terms: Mapping[str, Sequence[int]]
) -> list[int]:
    def factors(term: str) -> list[str]:
        return sorted("".join(term.split()).split(":"))

    known = {**terms, **{name: [j] for j, name in enumerate(names)}}
    columns: list[int] = []
    for name in wanted:
        if name not in known:  # a term may be spaced or ordered otherwise
            name = next((term for term in terms if factors(term) == factors(name)), name)
        check_name("coefficient or term", name, list(known))
        columns += known[name]
    if len(set(columns)) < len(columns):
        raise ValueError(f"hypothesis names a coefficient twice, in {wanted}.")
    return columns


def has_full_row_rank(matrix: Floats) -> bool:
    for axis in (1, 0):  # rank must not depend on the units of rows or columns
        size = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(size > 0, size, 1)
    return bool(np.linalg.matrix_rank(matrix, tol=1e-10) == len(matrix))


def restrict(design: Design, hypothesis: Hypothesis | None) -> Restriction:
    """Solve Γβ = b for as many coefficients as it has rows, leaving the rest free."""
    p = len(design.names)
    inverse_sd = design.covariance.diagonal() ** -0.5
    axes = identity(p) * inverse_sd
    if hypothesis is None:
        return Restriction(np.zeros(p), axes, axes[:, :0])
    matrix, value = hypothesis
    units = inverse_sd / design.scales
    standardised = matrix * units
    standardised /= np.abs(standardised).max(axis=1, keepdims=True)
    pivots = linalg.qr(standardised, mode="r", pivoting=True)[1]
    solved, free = np.sort(pivots[: len(matrix)]), np.sort(pivots[len(matrix) :])
    solution = np.linalg.solve(matrix[:, solved], np.column_stack([value, -matrix[:, free]]))
    origin = np.zeros(p)
    origin[solved] = solution[:, 0]
    directions = np.eye(p)[:, free]
    directions[solved] = solution[:, 1:] * units[free] / units[solved, None]
    directions[np.abs(directions) < 1e-14] = 0
    return Restriction(origin, axes.dot(directions), axes[:, solved])

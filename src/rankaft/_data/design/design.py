"""The covariates and the study design, checked and laid out for the core."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from ... import _core
from ..._support.linalg import eigh
from ..._support.messages import Phrase, quoted
from ..._support.typing import Bools, Floats, Ints
from ..columns.checks import check_choice
from ..columns.inputs import WIDE_REMEDY
from ..columns.reader import Labels
from .covariates import Rows, read_rows

# A combination of standardised covariates with less variance than this counts as constant.
COLLINEAR = 1e-11
# Values within this share of their size are one value, rounded in different ways.
_LAST_DIGITS = 1e-15
# A mean square above this leaves the sums that follow too little room below the largest double.
_LARGEST_SQUARE = 1e277
# A column with less than this share in a constant combination is not named as part of it.
_INVOLVED = 1e-4


@dataclass(frozen=True, eq=False)
class Design:
    """Rows are grouped by stratum, and a subject's rows are adjacent and in time order.

    A covariate is `columns[j] * scales[j] + centres[j]`. All that follows from the fields is
    computed when first asked for, so a `subset` costs only its copies.
    """

    names: tuple[str, ...]
    columns: Floats
    centres: Floats
    scales: Floats
    n_given: int
    n_dropped: int = 0  # for missing values
    rows: Ints | None = None  # each row's position in the input; None if they are the same
    counts: Floats | None = None
    sampling_weights: Floats | None = None  # of mean one
    clusters: Ints | None = None
    strata: Labels | None = None
    subjects: Labels | None = None
    offset: Floats | None = None  # in the user's units
    robust: bool = False
    recurrent: bool = False  # whether a history may hold many events

    @cached_property
    def weights(self) -> Floats | None:
        """Counts times sampling weights."""
        if self.sampling_weights is None or self.counts is None:
            return self.counts if self.sampling_weights is None else self.sampling_weights
        return self.sampling_weights * self.counts

    @cached_property
    def size(self) -> int:
        """The paper's n: the number of subjects, each as often as it is counted."""
        if self.subjects is None:
            return self.n_rows
        first = run_starts(self.subjects.codes)
        return len(first) if self.counts is None else int(self.counts[first].sum())

    @cached_property
    def n_rows(self) -> int:
        """The number of rows, each as often as it is counted."""
        return self.columns.shape[1] if self.counts is None else int(self.counts.sum())

    @cached_property
    def stops(self) -> NDArray[np.int64]:
        """Where each stratum ends."""
        n = self.columns.shape[1]
        if self.strata is None:
            return np.array([n], dtype=np.int64)
        return np.append(run_starts(self.strata.codes)[1:], n).astype(np.int64, copy=False)

    @property
    def starts(self) -> Ints:
        return np.concatenate(([0], self.stops[:-1]))

    @cached_property
    def gram(self) -> Floats:
        """The mean products of the columns."""
        weights = self.weights
        total = float(self.columns.shape[1] if weights is None else weights.sum())
        return _core.gram(self.columns, weights) / total

    @cached_property
    def covariance(self) -> Floats:
        """Of the columns, within strata."""
        if self.weights is None and self.strata is None:
            mean = np.add.reduce(self.columns, 1) / float(self.columns.shape[1])
            return self.gram - mean * mean[:, None]
        means, sizes = self.stratum_means()
        return self.gram - _core.gram(means, sizes) / sizes.sum()

    @property
    def units(self) -> Ints | None:
        """Codes of the independent units: clusters, or else subjects. None if rows are."""
        if self.clusters is None and self.subjects is not None:
            return self.subjects.codes
        return self.clusters

    @property
    def unit_name(self) -> str:
        if self.clusters is not None:
            return "cluster"
        return "row" if self.subjects is None else "subject"

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else int(np.count_nonzero(np.bincount(self.clusters)))

    @property
    def needs_robust_variance(self) -> bool:
        dependent = self.recurrent or self.clusters is not None
        return self.robust or dependent or self.sampling_weights is not None

    @property
    def row_weights(self) -> Floats:
        """`weights`, or ones."""
        return np.ones(self.columns.shape[1]) if self.weights is None else self.weights

    @property
    def row_counts(self) -> Floats:
        """`counts`, or ones."""
        return np.ones(self.columns.shape[1]) if self.counts is None else self.counts

    def weighted(self, values: NDArray[Any]) -> NDArray[Any]:
        """`values`, by row on the last axis, times the weights. Without weights it is no copy."""
        return values if self.weights is None else values * self.weights

    def count(self, flags: Bools) -> int:
        """The rows flagged, each as often as it is counted."""
        return int(np.count_nonzero(flags) if self.counts is None else self.counts[flags].sum())

    def by_stratum(self, values: NDArray[Any], reduction: np.ufunc = np.add) -> NDArray[Any]:
        """Each stratum's sum, or other `reduction`, of `values` by row on the last axis."""
        return reduction.reduceat(values, self.starts, axis=-1)

    def by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """From strata on the last axis to their rows. One stratum is left to broadcast."""
        return values if self.strata is None else values.repeat(self.stops - self.starts, axis=-1)

    def stratum_means(self) -> tuple[Floats, Floats]:
        """The weighted mean of each column in each stratum, and the strata's weights."""
        if self.weights is None and self.strata is None:
            sizes = self.stops.astype(float)
            return np.add.reduce(self.columns, axis=1, keepdims=True) / sizes, sizes
        starts, weights = self.starts, self.weights
        if weights is None:
            sizes = (self.stops - starts).astype(float)
            means = np.add.reduceat(self.columns, starts, axis=1)
        else:
            sizes = np.add.reduceat(weights, starts)
            means = np.empty((len(self.columns), len(starts)))
            for column, sums in zip(self.columns, means, strict=True):
                np.add.reduceat(column * weights, starts, out=sums)
        means /= sizes
        return means, sizes

    def stratum_sizes(self, *, counted: bool = True) -> Floats:
        """The number of subjects in each stratum, each as often as it is counted or else once."""
        once = self.counts is None or not counted
        counts = np.ones(self.columns.shape[1]) if once else np.asarray(self.counts)
        if self.subjects is not None:
            counts = counts * (np.diff(self.subjects.codes, prepend=-1) != 0)
        return np.add.reduceat(counts, self.starts)

    def stratum_of_rows(self) -> Ints:
        return np.repeat(np.arange(len(self.stops)), self.stops - self.starts)

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the input's rows to the design's."""
        return values if self.rows is None else values[self.rows]

    def in_input_order(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.rows is None else values[np.argsort(self.rows, kind="stable")]

    def covariate(self, j: int) -> Floats:
        """In the user's units, for the rows used in the input's order."""
        return self.in_input_order(self.columns[j] * self.scales[j] + self.centres[j])

    def subset(self, keep: Ints, counts: Floats | None = None) -> Design:
        """Some of the rows in the same units, with new counts if those are given."""

        def kept(values: Any) -> Any:
            return None if values is None else values[keep]

        return Design(
            self.names,
            self.columns.take(keep, axis=1),
            self.centres,
            self.scales,
            self.n_given,
            self.n_dropped,
            keep if self.rows is None else self.rows[keep],
            kept(self.counts if counts is None else counts),
            kept(self.sampling_weights),
            kept(self.clusters),
            self.strata and Labels(self.strata.codes[keep], self.strata.levels),
            self.subjects and Labels(self.subjects.codes[keep], self.subjects.levels),
            kept(self.offset),
            self.robust,
            self.recurrent,
        )


def run_starts(codes: Ints) -> Ints:
    """Where each run of equal codes begins."""
    return np.flatnonzero(np.concatenate(([True], codes[1:] != codes[:-1])))


def prepare_design(
    X: Any,
    outcome: Mapping[str, NDArray[Any]],
    *,
    labelled: Mapping[str, Any],
    names: Any = None,
    missing: str = "raise",
    robust: bool = False,
    **per_row: Any,
) -> Design:
    """`read_rows` and `build_design` in one call, for rows that are not histories."""
    check_choice("missing", missing, ("raise", "drop"))
    rows = read_rows(X, outcome, labelled=labelled, per_row=per_row, names=names, missing=missing)
    return build_design(rows, robust)


def build_design(rows: Rows, robust: bool = False, recurrent: bool = False) -> Design:
    """Standardise the columns in place, and refuse them unless they have full rank."""
    selection, inputs = rows.selection, rows.selection.inputs
    counts, subjects = inputs.get("counts"), inputs.get("subjects")
    centres, scales = _core.standardise(rows.columns)
    design = Design(
        rows.names,
        rows.columns,
        centres,
        scales,
        selection.n_given,
        selection.n_dropped,
        selection.rows,
        counts,
        _mean_one(inputs["weights"], counts, subjects) if "weights" in inputs else None,
        inputs["clusters"].codes if "clusters" in inputs else None,
        inputs.get("strata"),
        subjects,
        inputs.get("offset"),
        robust,
        recurrent,
    )
    _check_rank(design)
    if "clusters" in inputs and design.n_clusters == 1:
        raise ValueError("clusters has a single label, but a variance needs several clusters.")
    return design


def _mean_one(weights: Floats, counts: Floats | None, subjects: Labels | None) -> Floats:
    """Over subjects, so that splitting a row changes nothing."""
    weights = weights / weights.max()
    first = slice(None) if subjects is None else run_starts(subjects.codes)
    return weights / np.average(weights[first], weights=None if counts is None else counts[first])


def _check_rank(design: Design) -> None:
    """In Python's floats, which for a few columns are several times faster than small arrays."""

    def named(flags: Any) -> str:
        return quoted(itertools.compress(design.names, flags))

    p, n = design.columns.shape
    squares = design.gram.diagonal().tolist()
    if not sum(squares) < p * _LARGEST_SQUARE:
        raise ValueError(
            f"Column {named(not square < _LARGEST_SQUARE for square in squares)}"
            + Phrase.OF_X
            + " has values too far from the rest to be squared. Correct or transform them."
        )
    if n <= p:
        raise ValueError(
            Phrase.X_HAS
            + f" {p} columns, which need more than {n} rows: there are too few rows and events "
            "for so many covariates. " + WIDE_REMEDY
        )
    variances = design.covariance.diagonal().tolist()
    sizes = zip(variances, squares, design.scales.tolist(), design.centres.tolist(), strict=True)
    constant = [
        variance <= COLLINEAR * square or math.sqrt(square) * scale <= _LAST_DIGITS * abs(centre)
        for variance, square, scale, centre in sizes
    ]
    if any(constant):
        if design.strata is None:
            rule = "is constant. Remove it: the model needs no intercept column"
        else:
            rule = "is constant within strata, so the strata absorb its effect. Remove it"
        subject = "Column" if sum(constant) == 1 else "Each of the columns"
        raise ValueError(f"{subject} {named(constant)}" + Phrase.OF_X + f" {rule}.")
    least = COLLINEAR * max(map(operator.truediv, squares, variances))
    # The least eigenvalue of a correlation matrix is above its determinant over e.
    root, failed = dpotrf(design.covariance)
    shares = map(operator.truediv, root.diagonal().tolist(), map(math.sqrt, variances))
    if not failed and math.prod(shares) ** 2 > math.e * least:
        return
    inverse_sd = design.covariance.diagonal() ** -0.5
    values, vectors = eigh(design.covariance * inverse_sd * inverse_sd[:, None])
    if values[0] < least:
        involved = np.abs(vectors[:, values < least]).max(axis=1) > _INVOLVED
        raise ValueError(
            f"Columns {named(involved)}"
            + Phrase.OF_X
            + f" are collinear{'' if design.strata is None else ' within strata'}: a combination "
            "of them is constant, or nearly. Remove one. A full set of dummies needs a "
            "reference level left out, a variable should be centred before taking powers, and "
            "the spline cr() needs constraints='center'."
        )

"""The rows of a population, with one variable set to each of its values in turn."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._data.columns.checks import as_array, check_indexes
from ...._data.columns.inputs import check_lengths, read_labels, read_weights
from ...._data.design.encoding import column_of
from ...._inference.population.averages import Arm
from ...._inference.population.linearisation import Linearisation
from ...._inference.population.standardisation import Standardisation
from ...._prediction.new_rows import NewRows
from ...._prediction.predictor import Predictor
from ...._support.messages import Option, in_rows
from ...._support.typing import Floats, Ints
from ...._support.warnings import InferenceWarning
from ..fitted import Fitted
from .shared import to_response

_SAME_COVARIATE = 1e-8  # in standard deviations: the design's columns were scaled and back


def read_arms(
    predictor: Predictor, data: Any, variable: str, values: Any, **rows: Any
) -> tuple[tuple[Any, ...], list[NewRows]]:
    reader, encoder = predictor.reader, predictor.reader.encoder
    # Strata that were passed as an array have no name of their own.
    unnamed = variable == "strata" and reader.strata is not None
    levels = reader.strata if unnamed else encoder.levels_of(variable)
    if values is None and levels is None:
        raise ValueError(
            f"{variable!r} is a number, so say which of its values to compare, as in "
            + Option("values", [0, 1])
            + "."
        )
    given = as_array("values", np.array(levels if values is None else values, dtype=object))
    if given.ndim > 1 or given.size == 0:
        raise ValueError(f"values must list one or more values of {variable!r}.")
    values = tuple(v.item() if isinstance(v, np.generic) else v for v in given.ravel())
    tables = [data if unnamed else encoder.with_value(data, variable, v) for v in values]
    for name, is_set in (
        ("strata", lambda: unnamed or encoder.strata(tables[0]) is not None),
        ("offset", lambda: not unnamed and encoder.offset_terms(tables[0], variable)),
    ):
        if rows[name] is not None and is_set():
            raise ValueError(
                f"The {name} of these rows must follow from data and {variable!r}. Leave out "
                + Option(name)
                + "."
            )
    if unnamed:
        arms = [reader.read(data, **{**rows, "strata": value}) for value in values]
    else:
        arms = [reader.read(table, **rows) for table in tables]
    if len(arms[0].given) == 0:
        raise ValueError("data has no rows, so there is no population to average over.")
    for value, arm in zip(values, arms, strict=True):
        if (moved := predictor.undetermined(arm.columns, arm.stratum)).any():
            raise ValueError(
                f"With {variable} = {value!r}, survival "
                + in_rows(moved)
                + " depends on a coefficient that the data do not bound, and so does the average. "
                "Merge the group that has no events with another, and refit."
            )
    return values, arms


def standardisation(
    fitted: Fitted, data: Any, arms: Sequence[NewRows], weights: Any
) -> Standardisation:
    design, n = fitted.equation.design, len(arms[0].given)
    histories = design.size < design.n_rows
    if histories and (
        n in (design.n_given, len(fitted.equation.event)) or _repeats_subjects(fitted, data)
    ):
        raise ValueError(
            "Standardisation cannot average over histories, which are several rows for one member "
            "of the population. It needs one row for each, with covariates that hold throughout."
        )
    positions = _positions(fitted, data)
    if weights is not None:
        shares = _read_weights(weights, data, n)
    elif positions is not None and design.weights is not None:
        shares = np.bincount(positions, design.weights, n).astype(float)
    else:
        shares = np.ones(n)
    own = positions is not None and np.count_nonzero(shares[positions]) == np.count_nonzero(shares)
    if not own and weights is None and (design.weights is not None or design.clusters is not None):
        message = (
            "The fit has weights, counts or clusters, but data is not its rows in their order. So "
            "its rows are averaged equally, as an independent sample. Pass "
            + ("" if histories else "the fit's own rows, or ")
            + Option("weights")
            + " for these, which may be 1."
        )
        warnings.warn(InferenceWarning(message), stacklevel=3)
    if own and weights is not None and np.ptp(design.row_weights) and set(shares) == {0, 1}:
        message = (
            Option("weights") + " of 1 and 0 replace the fit's own weights or counts, so the "
            "chosen rows are averaged equally. To keep the fit's, multiply by them."
        )
        warnings.warn(InferenceWarning(message), stacklevel=3)
    rows = positions if own else slice(None)
    shares = shares[rows] / shares.max()
    shared = shares / shares.sum(), to_response(arms[0].given[0], fitted.log_time).item()
    return Standardisation(
        Linearisation([fitted.equation], [fitted.fit]),
        [
            Arm(a.columns[:, rows], a.offset[rows], a.stratum[rows], *shared, fitted.log_time)
            for a in arms
        ],
        own,
    )


def _repeats_subjects(fitted: Fitted, data: Any) -> bool:
    labels = fitted.encoder.column("subjects", data)
    if labels is None:
        return False
    codes = read_labels("subjects", labels).codes
    return bool((np.bincount(codes[codes >= 0]) > 1).any())


def _positions(fitted: Fitted, data: Any) -> Ints | None:
    """Where the design's rows lie in `data`, if that holds the rows given to the fit, or used."""
    design = fitted.equation.design
    try:
        columns = fitted.encoder.encode(data)
    except ValueError:  # it need not hold the variable that is set
        return None
    positions = design.take(np.arange(design.n_given))
    if columns.shape[1] == len(positions):
        positions = np.argsort(np.argsort(positions))
    elif columns.shape[1] != design.n_given:
        return None
    scaled = (columns[:, positions] - design.centres[:, None]) / design.scales[:, None]
    return positions if np.allclose(scaled, design.columns, atol=_SAME_COVARIATE) else None


def _read_weights(weights: Any, data: Any, n: int) -> Floats:
    if isinstance(weights, str):
        if (column := column_of(data, weights)) is None:
            raise ValueError(f"weights is the name {weights!r}, but data has no such column.")
        weights = column
    check_indexes({"data": data, "weights": weights})
    shares = read_weights(
        "weights", [weights] * n if np.isscalar(weights) else weights, whole=False
    )
    check_lengths({"data": n, "weights": len(shares)})
    if np.isnan(shares).any():
        raise ValueError("weights is missing " + in_rows(np.isnan(shares)) + ".")
    if not shares.any():
        raise ValueError("weights are all zero, so there is no population to average over.")
    return shares

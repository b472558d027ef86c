"""Competing risks: the chance of each cause, from one fit for each."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._data.columns.inputs import check_lengths
from ...._data.design.encoding import new_table, pick_columns
from ...._data.design.rows import length_of
from ...._inference.population.hazard import Point
from ...._inference.population.incidence import Race
from ...._inference.population.linearisation import Linearisation, chunks
from ...._prediction.cautions import warn_of_early_times
from ...._prediction.new_rows import NewRows, RowReader, read_points
from ...._support.messages import in_rows, which_rows
from ...._support.typing import Floats
from ...._support.warnings import InferenceWarning
from ..by_row import rows_used
from ..fitted import Fitted
from .methods import Populations
from .shared import (
    by_row,
    check_single_events,
    limits,
    to_response,
    unseen_events,
    warn_if_not_reached,
)

# Where the data on a cause end with less survival than this left, no incidence can move by more.
_NEGLIGIBLE = 1e-3
_SAME_TIME = 1e-9  # responses were scaled and back


def cumulative_incidence(
    fits: Mapping[Any, Any],
    X: Any,
    times: ArrayLike,
    *,
    level: float | None = None,
    given: Any = None,
    strata: Any = None,
    offset: Any = None,
) -> dict[Any, Any]:
    """The chance of failing from each cause by each of `times`, when the causes compete.

    Parameters
    ----------
    fits : mapping of cause to RankAFTResult
        A fit for every cause, all on the same rows and times. Each takes its own cause as the
        event and the others as censoring, and may have its own covariates and strata.
    X, times, level, given
        As for :meth:`RankAFTResult.predict_survival`. `given` is a time free of every cause.
    strata, offset : optional
        Likewise, for those fits that have them.

    Returns
    -------
    dict of cause to ndarray, or with `level` to Estimate
        One less their sum is the chance of being free of every cause. They are NaN beyond a
        censored largest residual of any cause, unless hardly anyone is left by then, and for a
        row that depends on an unbounded coefficient. Both bring a warning.
    """
    results = checked(fits)
    asked, fitted = read_points("times", times), [result._fitted for result in results]
    predictors = [result._predictor for result in results]
    for predictor in predictors:
        predictor.check_level(level)
    news = _read_rows([predictor.reader for predictor in predictors], X, given, strata, offset)
    pairs = list(zip(predictors, news, strict=True))
    with np.errstate(all="ignore"):
        warn_of_early_times([part for predictor, new in pairs for part in predictor.parts(new)])
    values, doubt = _incidences(fitted, news, asked.ravel(), level)
    for cause, (predictor, new) in zip(fits, pairs, strict=True):
        if (unbounded := predictor.undetermined(new.columns, new.stratum)).any():
            values[:, :, unbounded], doubt[unbounded] = np.nan, 0
            message = (
                "Every incidence is NaN for "
                + which_rows(unbounded)
                + f", where the hazard of {cause!r} depends on a coefficient that the data do not "
                "bound. If a group has no such events, make it a stratum in that cause's fit."
            )
            warnings.warn(InferenceWarning(message), stacklevel=2)
    values[:, :, doubt > _NEGLIGIBLE] = np.nan
    warn_if_not_reached(doubt > _NEGLIGIBLE, 2)
    ends = [predictor.baselines.ends[new.stratum] for predictor, new in pairs]
    beyond = asked.ravel() > np.min(ends, axis=0)[:, None]
    return {cause: by_row(values[:, k], beyond, asked, level) for k, cause in enumerate(fits)}


def _read_rows(
    readers: Sequence[RowReader], X: Any, given: Any, strata: Any, offset: Any
) -> list[NewRows]:
    """The same rows for each fit, though each takes its own columns from them."""
    if (table := new_table(X)) is None:
        if any(reader.names != readers[0].names for reader in readers):
            raise ValueError(
                "The fits have different covariates, so X must name its columns. Pass a data frame "
                "or a mapping."
            )
    elif isinstance(X, Mapping):  # one fit may use only its single values
        X = pick_columns(table, list(table))
        check_lengths({f"column {name!r}": length_of(values) for name, values in X.items()})
    # What no fit has is passed on, to be refused.
    no_strata = all(reader.strata is None for reader in readers)
    no_offset = not any(reader.has_offset for reader in readers)
    return [
        reader.read(
            X,
            given=given,
            strata=strata if no_strata or reader.strata is not None else None,
            offset=offset if no_offset or reader.has_offset else None,
        )
        for reader in readers
    ]


def _incidences(
    fitted: Sequence[Fitted], news: Sequence[NewRows], times: Floats, level: float | None
) -> tuple[Floats, Floats]:
    """The estimates and any limits, (1 or 3, causes, rows, T); and the doubts, (rows, T)."""
    linearisation = Linearisation([each.equation for each in fitted], [each.fit for each in fitted])
    at, given = (to_response(t, fitted[0].log_time) for t in (times, news[0].given))
    n_causes, shape = len(fitted), (len(given), len(fitted), len(at))

    def race(points: Sequence[Point], row: int) -> Race:
        pairs = list(zip(points, news, strict=True))
        hazards = [point.hazard(new.stratum[row]) for point, new in pairs]
        shifts = [point.coef.dot(new.columns[:, row]) + new.offset[row] for point, new in pairs]
        return Race(hazards, shifts, given[row])

    def incidences(points: Sequence[Point]) -> Floats:
        return np.reshape([race(points, row).incidences(at) for row in range(len(given))], shape)

    slopes = None if level is None else linearisation.slopes(incidences)
    (estimate, margin, unseen), doubt = np.zeros((3, *shape)), np.empty((len(given), len(at)))
    for row in range(len(given)):
        one = race(linearisation.estimates, row)
        estimate[row], doubt[row] = one.incidences(at).clip(0, 1), one.doubt(at)
        if level is None or slopes is None:
            continue
        grains = np.array([[hazard.grain] for hazard in one.hazards])
        unseen[row] = np.minimum(unseen_events(level) * grains, 1) * (at > given[row])
        for chunk in chunks(len(at), n_causes * linearisation.n_rows):
            size = n_causes * len(at[chunk])
            gradients = (
                (k, int(new.stratum[row]), one.gradient(k, at[chunk]).reshape(size, -1))
                for k, new in enumerate(news)
            )
            influence = linearisation.influence(slopes[row, :, chunk].reshape(size, -1), gradients)
            margin[row, :, chunk] = linearisation.margins(influence, level).reshape(n_causes, -1)
    lower, upper = limits(estimate, margin, 0, 1)
    found = [estimate, np.where(estimate < 1, lower, 0), np.maximum(upper, unseen)]
    return np.array(found[:1] if level is None else found).swapaxes(1, 2), doubt


def checked(fits: Mapping[Any, Any]) -> list[Populations]:
    if not isinstance(fits, Mapping) or not all(isinstance(r, Populations) for r in fits.values()):
        raise TypeError("fits must map each cause to what RankAFT.fit returned for it.")
    if len(fits) < 2:
        raise ValueError(
            "fits needs two or more causes. With one, the incidence is 1 - predict_survival."
        )
    for result in fits.values():
        check_single_events(result._fitted, "Cumulative incidence")
    (first, reference), *others = ((c, _shared(r._fitted)) for c, r in fits.items())
    for cause, facts in others:
        for name, values in facts.items():
            same = np.shape(values) == np.shape(reference[name]) and np.allclose(
                values, reference[name], rtol=_SAME_TIME, atol=_SAME_TIME
            )
            if not same:
                raise ValueError(
                    f"The fits for {first!r} and {cause!r} differ in their {name}. Fit every cause "
                    "to the same rows, changing only the event and the covariates. If rows are "
                    "dropped for missing values, drop them from the data first."
                )
    design = next(iter(fits.values()))._fitted.equation.design
    twice = np.zeros(design.n_given, dtype=bool)
    twice[reference["rows"]] = np.sum([result.events for result in fits.values()], axis=0) > 1
    if twice.any():
        raise ValueError(
            "There is an event in two of the fits "
            + in_rows(twice)
            + ". Causes compete, so each fit's event must be its own cause alone."
        )
    return list(fits.values())


def _shared(fitted: Fitted) -> dict[str, Any]:
    """What the fits of competing causes must have in common, in the order of the input."""
    design, (entry, time, _) = fitted.equation.design, fitted.equation.residuals.observed()
    facts = {"rows": rows_used(fitted), "log_time": fitted.log_time}
    subjects = None if design.subjects is None else design.subjects.codes
    for name, values in {
        "times": time,
        "entries": entry,
        "counts": design.counts,
        "weights": design.sampling_weights,
        "clusters": design.clusters,
        "subjects": subjects,
    }.items():
        facts[name] = () if values is None else design.in_input_order(values)
    return facts

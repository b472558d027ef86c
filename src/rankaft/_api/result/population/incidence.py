"""Competing risks: the chance of each cause, from one fit for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._inference.population.hazard import Point
from ...._inference.population.incidence import Race
from ...._inference.population.linearisation import Linearisation, chunks
from ...._prediction.cautions import warn_of_early_times
from ...._prediction.new_rows import NewRows, read_points
from ...._support.messages import in_rows
from ...._support.typing import Floats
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
        censored largest residual of any cause, unless hardly anyone is left by then.
    """
    results = checked(fits)
    asked, fitted = read_points("times", times), [result._fitted for result in results]
    predictors, news, unbounded = [result._predictor for result in results], [], np.array(False)
    stratified = [predictor.reader.strata is not None for predictor in predictors]
    offsets = [predictor.reader.has_offset for predictor in predictors]
    for predictor, has_strata, has_offset in zip(predictors, stratified, offsets, strict=True):
        predictor.check_level(level)
        # What no fit has is passed on, to be refused.
        labels = strata if has_strata or not any(stratified) else None
        shifts = offset if has_offset or not any(offsets) else None
        news.append(new := predictor.reader.read(X, given=given, strata=labels, offset=shifts))
        unbounded = unbounded | predictor.undetermined(new.columns, new.stratum)
    pairs = list(zip(predictors, news, strict=True))
    with np.errstate(all="ignore"):
        warn_of_early_times([part for predictor, new in pairs for part in predictor.parts(new)])
    values, doubt = _incidences(fitted, news, asked.ravel(), level)
    values[:, :, unbounded] = values[:, :, doubt > _NEGLIGIBLE] = np.nan
    warn_if_not_reached(doubt > _NEGLIGIBLE, 2)
    ends = [predictor.baselines.ends[new.stratum] for predictor, new in pairs]
    beyond = asked.ravel() > np.min(ends, axis=0)[:, None]
    return {cause: by_row(values[:, k], beyond, asked, level) for k, cause in enumerate(fits)}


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

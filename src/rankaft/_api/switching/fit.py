"""From the arguments of `fit_switching` to its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import scores as _scores
from ..._data.columns.checks import as_column, check_indexes, check_name, first_index
from ..._data.columns.inputs import check_lengths, read_labels
from ..._data.columns.reader import Labels, read_column, read_series
from ..._data.columns.tables import named_columns, series_name
from ..._data.design.covariates import read_covariates, read_rows
from ..._data.design.design import build_design
from ..._data.design.rows import find_gaps, length_of
from ..._data.outcomes.times import read_times
from ..._data.outcomes.trial import Trial, checked_trial
from ..._equations.scores.table import CONSTANT
from ..._inference.adaptive import settle_score
from ..._inference.switching.estimation import GEstimation
from ..._support.messages import Argument, in_rows
from .result import SwitchingResult
from .summary import Study, root_cautions

_MANY_VALUES = 4  # with fewer, a rare level could come first or last in time by chance


def fit_switching(
    time: ArrayLike | str,
    event: ArrayLike | str | None,
    arm: Any,
    treated_time: ArrayLike | str,
    *,
    censor_time: ArrayLike | str | None,
    X: Any = None,
    strata: Any = None,
    modifier: ArrayLike | str = 1,
    scores: str | _scores.Score = "logrank",
    data: Any = None,
) -> SwitchingResult:
    """Adjust a randomised trial for treatment switching, by g-estimation.

    In the rank-preserving structural failure time model, a patient's untreated time is
    U(β) = time off treatment + exp(−β × modifier) × time on it. The estimate is the β at which
    a rank test finds U(β) alike in the two arms.

    Parameters
    ----------
    time, event : array_like
        The time from randomisation, and whether it ended in a failure.
    arm : array_like
        Two labels. The experimental arm is the one that spent more of its time on treatment.
    treated_time : array_like
        Each patient's time on the experimental treatment, in either arm.
    censor_time : array_like, float or None
        When each patient's follow-up would have ended, also for those who failed. It is for
        recensoring, which None turns off.
    X : array_like, mapping or data frame, optional
        Covariates from before randomisation. Text and categories become factors.
    strata : array_like, optional
        Labels of groups within which the arms are compared.
    modifier : float or array_like, default 1
        What multiplies β. It may depend on the arm and on covariates, but not on switching.
    scores : str or Score, default "logrank"
        The score function; see :mod:`rankaft.scores`. Here "logrank" is the classical test.
    data : data frame or mapping, optional
        With this, the other arguments may be column names, and `X` and `strata` lists of them.

    Warns
    -----
    InferenceWarning
        If there are several roots.
    UnboundedWarning
        If there is none.
    """
    score, table = _scores._resolve(scores), named_columns(data)
    if data is not None and table is None:
        raise TypeError(f"data must be a data frame or a mapping, not a {type(data).__name__}.")
    given = {"time": time, "event": event, "arm": arm, "treated_time": treated_time}
    given |= {"censor_time": censor_time, "modifier": modifier}
    given = {name: _column(name, values, table) for name, values in given.items()}
    covariates = {} if X is None else _columns("X", X, table)
    groups = {} if strata is None else _columns("strata", strata, table)
    everything = given | {f"column {k!r}": v for k, v in (covariates | groups).items()}
    check_indexes(everything)

    times = read_times(given["time"], given["event"])
    numbers = ["treated_time", "modifier"] + ["censor_time"] * (censor_time is not None)
    vectors: dict[str, Any] = {**times.outcome(), "arm": read_labels("arm", given["arm"])}
    vectors |= {name: _per_patient(name, given[name], len(times.time)) for name in numbers}
    covariates = {name: _covariate(name, values) for name, values in covariates.items()}
    labels = {name: read_labels("strata", values) for name, values in groups.items()}
    _check_complete(vectors | {f"column {k!r}": v for k, v in (covariates | labels).items()})
    if not times.event.any():
        raise ValueError("There are no events: every row is censored.")
    trial, arms, cautions = checked_trial(
        times.time.astype(float),
        times.event,
        vectors["arm"],
        vectors["treated_time"],
        vectors.get("censor_time", np.full(len(times.time), np.inf)),
        vectors["modifier"],
    )

    columns = {"(arm)": trial.experimental, **covariates}
    per_row = {"strata": _crossed(list(labels.values())) if labels else None}
    _check_baseline(trial, covariates | labels, per_row["strata"])
    design = build_design(read_rows(columns, {"time": trial.time}, labelled={}, per_row=per_row))
    trial = trial if design.rows is None else trial.take(design.rows)
    # A trial reports the classical log-rank test, which the paper's scores only approach.
    bound = CONSTANT if isinstance(score, _scores.LogRank) else score._bind(design.size)
    estimation = GEstimation(trial, design, bound)
    equation, score = settle_score(estimation.equation(trial.untreated(0)), score)
    estimation = replace(estimation, score=equation.score)
    if np.isnan(estimation.z_at_zero):
        raise ValueError(
            "The arms cannot be compared: there are too few events for the covariates, or none at "
            "which both arms are at risk."
        )
    cautions = [*times.cautions, *cautions, *root_cautions(estimation)]
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    index, notes = first_index(everything.values()), tuple(map(str, cautions))
    return SwitchingResult(Study(estimation, arms, score, tuple(covariates), index, notes))


def _column(argument: str, values: Any, table: Mapping[str, Any] | None) -> Any:
    if not isinstance(values, str):
        return values
    if table is None:
        raise TypeError(f"{argument} is the text {values!r}. To name a column, pass data= too.")
    check_name("column", values, list(table))
    return table[values]


def _columns(argument: str, values: Any, table: Mapping[str, Any] | None) -> dict[str, Any]:
    """From names, a table, a matrix or one vector."""
    names = [values] if isinstance(values, str) else values
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    # A label for each row is a list of text too, but it repeats itself.
    if is_list and len(set(names)) == len(names):
        return {name: _column(argument, name, table) for name in names}
    if (own := named_columns(values)) is not None:
        return dict(own)
    if argument == "strata" or is_list or read_series(argument, values) is not None:
        return {series_name(values) or ("x0" if argument == "X" else argument): values}
    matrix = read_covariates(values)
    return dict(zip(matrix.names, matrix.columns, strict=True))


def _covariate(name: str, values: Any) -> Any:
    column = read_column(f"column {name!r}", values)
    return as_column(f"column {name!r}", values) if column.levels is None else column.to_labels()


def _per_patient(name: str, values: Any, n: int) -> Any:
    return as_column(name, np.full(n, values) if np.isscalar(values) else values).astype(float)


def _check_complete(vectors: Mapping[str, Any]) -> None:
    """An infinite `censor_time` passes: that patient would never have been censored."""
    check_lengths({name: length_of(values) for name, values in vectors.items()})
    finite = {name: np.sign(v) if name == "censor_time" else v for name, v in vectors.items()}
    for name, gaps in find_gaps(finite).items():
        raise ValueError(
            (Argument(name) if name.isidentifier() else name)
            + " is missing "
            + in_rows(gaps)
            + ". Fill those in: the estimate rests "
            "on comparing everyone who was randomised."
        )


def _check_baseline(trial: Trial, adjusters: Mapping[str, Any], strata: Labels | None) -> None:
    arm = trial.experimental
    if strata and not np.isin(strata.codes[arm], strata.codes[~arm]).any():
        raise ValueError(Argument("strata") + " leaves no group with patients from both arms.")
    for name, values in adjusters.items():
        if _is_later(values.codes if isinstance(values, Labels) else values, trial):
            raise ValueError(
                f"{name!r} is an outcome or an exposure. Leave it out: covariates and strata must "
                "be known at randomisation."
            )


def _is_later(values: Any, trial: Trial) -> bool:
    """Whether it is one of the trial's flags under any two labels, or a time on any scale."""
    n_values, treated = len(np.unique(values)), trial.treated_time
    if n_values == 2:
        flags = trial.event, trial.switched, treated > 0
        return any(((values == values[0]) == (flag == flag[0])).all() for flag in flags)
    times = trial.time, treated, treated / trial.time
    steps = (np.diff(values[np.argsort(time)].astype(float)) for time in times)
    return n_values >= _MANY_VALUES and any((s >= 0).all() or (s <= 0).all() for s in steps)


def _crossed(factors: list[Labels]) -> Labels:
    _, codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    return Labels(codes.ravel(), list(range(codes.max() + 1)))

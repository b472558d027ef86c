"""The numbers behind each figure, as plain values."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.columns.checks import check_between, check_name
from ..._data.design.terms import Term
from ..._equations.residuals import Bounds
from ..._inference.curves.expected import ExpectedCurves, common_start
from ..._inference.curves.observed import Curve, observed_curve
from ..._inference.hypotheses import drift as drifts
from ..._inference.hypotheses import score_intervals
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import Caution
from ..pooling.result import PooledResult
from ..result import comparisons
from ..result.fitted import Fitted
from ..result.groups import MOST_GROUPS, design_rows, row_groups, row_numbers
from ..result.result import RankAFTResult
from ..result.summary.coefficients import level_text

_PROFILE_POINTS = 81
_OPEN_PROFILE = 4  # standard errors to draw on a side where the interval has no end
_ROWS_IN_BIN, _MOST_BINS = 20, 12  # for local means steady enough to show a bend
_MOST_CURVES = 100  # more can only be a label for each row, given by mistake
_MOST_PROFILES = 4  # the styles of line that tell curves apart
_SAME_TIME = 1e-12  # a time comes back from its logarithm to within this share


@dataclass(frozen=True, eq=False)
class FollowUp:
    """When a group's rows were at risk, in time."""

    entries: Floats
    exits: Floats
    counts: Floats
    censored: Floats  # the distinct times at which a subject was last seen, without an event

    def at_risk(self, time: float) -> int:
        """Just before `time`, or at the very start just after it."""
        slack, is_start = (
            _SAME_TIME * abs(time),
            np.isclose(time, self.entries.min(), _SAME_TIME, 0),
        )
        entered = self.entries <= time + slack if is_start else self.entries < time - slack
        return int(self.counts[entered & (self.exits >= time - slack)].sum())


@dataclass(frozen=True, eq=False)
class GroupCurve:
    label: str
    size: int  # subjects, or rows if there are none
    observed: Curve
    expected: Curve | None = None
    follow_up: FollowUp | None = None  # if all times are exact or right-censored


@dataclass(frozen=True, eq=False)
class GroupCurves:
    curves: list[GroupCurve]
    given: float | None  # what the curves take as survived


@dataclass(frozen=True, eq=False)
class Ranks:
    covariate: Floats
    ranks: Floats
    events: Bools
    expected: float
    local_means: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Profile:
    values: Floats
    statistics: Floats
    interval: tuple[float, float]
    estimate: float | None


@dataclass(frozen=True, eq=False)
class Drift:
    """One coefficient at each share failed, beside its single estimate."""

    label: str
    has_ratio: bool
    coef: float
    shares: Floats
    estimate: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Profiles:
    """Rows to draw a curve for."""

    X: Mapping[str, Any]
    options: Mapping[str, Any]  # the keywords of the predict methods
    labels: list[str]
    remark: str  # the end of a caption


def typical_profiles(result: RankAFTResult) -> Profiles:
    """A row for each value of the first variable that has few, with the others typical."""
    fitted, variables = result._fitted, result._fitted.description.variables
    X: dict[str, Any] = {name: comparisons._typical(fitted, name) for name in variables}
    labels, design = ["Typical"], fitted.equation.design
    for name, variable in variables.items():
        if len(values := np.unique(variable.values).tolist()) <= _MOST_PROFILES:
            X[name] = [variable.levels[k] for k in values] if variable.levels else values
            labels = [f"{name} = {level_text(value)}" for value in X[name]]
            break
    X = {name: v if isinstance(v, list) else [v] * len(labels) for name, v in X.items()}
    options: dict[str, Any] = {}
    remark = ", with the other variables at their medians or reference levels"
    if design.strata is not None and fitted.encoder.strata(X) is None:
        options["strata"] = [design.strata.levels[0]] * len(labels)
        remark += f", in stratum {level_text(design.strata.levels[0])}"
    if design.offset is not None and not fitted.description.offsets:
        options["offset"] = np.median(design.offset)
    return Profiles(X, options, labels, remark)


def predicted_curves(
    result: RankAFTResult, X: Any, level: float | None, until: float | None, **rows: Any
) -> list[Curve]:
    if isinstance(result, PooledResult):
        raise TypeError("A pooled result has no curves to draw. Draw those of one of its fits.")
    if until is not None and until != np.inf:
        check_between("until", until, 0 if result._predictor.reader.log_time else -np.inf, np.inf)
    return result._predictor.curves(X, level=level, until=until, **rows)


def end_of_follow_up(result: RankAFTResult) -> float:
    return result._predictor.end_of_follow_up


def survival_by_group(result: RankAFTResult, groups: Any, given: float | None) -> GroupCurves:
    fitted, log_time = result._fitted, result._fitted.log_time
    model = ExpectedCurves(fitted.equation, fitted.fit.root.b, log_time)
    members = _members(fitted, groups)
    if given is None:
        start = common_start(model.observed, list(members.values()))
    else:
        check_between("given", given, 0 if log_time else -np.inf, np.inf)
        start = float(np.log(given) if log_time else given)
    curves = []
    for label, rows in members.items():
        times, survival = model.of(rows, start)
        expected = Curve(
            np.exp(times) if log_time else times, survival, None, None, False, "Fitted"
        )
        observed = _observed(fitted, model.observed, rows, start, log_time)
        follow_up = _follow_up(fitted, model.observed, rows) if observed.steps else None
        curves.append(GroupCurve(label, _size(fitted, rows), observed, expected, follow_up))
    return GroupCurves(curves, _given(start, log_time))


def residuals_by_group(result: RankAFTResult, groups: Any) -> GroupCurves:
    fitted, members = result._fitted, _members(result._fitted, groups)
    bounds = fitted.equation.residuals.bounds(fitted.fit.root.b)
    start = common_start(bounds, list(members.values()))
    curves = [
        GroupCurve(label, _size(fitted, rows), _observed(fitted, bounds, rows, start, False))
        for label, rows in members.items()
    ]
    return GroupCurves(curves, _given(start, False))


def imputed_ranks(result: RankAFTResult, covariate: Any) -> Ranks:
    fitted, equation = result._fitted, result._fitted.equation
    x, ordered = row_numbers(fitted, covariate, "covariate"), equation.design.in_input_order
    ranks, weights = (
        ordered(equation.residuals.ranks(fitted.fit.root.b)),
        ordered(equation.design.row_weights),
    )
    n_bins = int(np.clip(len(x) // _ROWS_IN_BIN, 2, _MOST_BINS))
    edges = np.quantile(x, np.linspace(0, 1, n_bins + 1)[1:-1])
    keys = x if len(np.unique(x)) <= MOST_GROUPS else np.searchsorted(edges, x)
    bins = np.unique(keys, return_inverse=True)[1]
    centres, means = (
        np.bincount(bins, v * weights) / np.bincount(bins, weights) for v in (x, ranks)
    )
    return Ranks(x, ranks, ordered(equation.event), equation.score.mean, (centres, means))


def effect(
    result: RankAFTResult, name: str, reference: Any, at: Mapping[str, Any] | None, level: float
) -> comparisons.Effect:
    check_between("level", level, 0, 1)
    return comparisons.effect(result._fitted, name, reference, at, level)


def score_profile(result: RankAFTResult, name: str, level: float) -> Profile:
    check_name("coefficient", name, result.names)
    check_between("level", level, 0, 1)
    fitted, column = result._fitted, result.names.index(name)
    equation, root, constraint = fitted.equation, fitted.fit.root, fitted.constraint
    if not score_intervals.can_vary(constraint, column, len(result.names)):
        raise ValueError(f"The constraint fixes {name!r}, so it has no profile.")
    coef, unit = float(result.coef[column]), score_intervals.rough_se(equation, root)[column]
    ((lower, upper),), cautions = score_intervals.score_intervals(
        equation, root, constraint, [column], level
    )
    left = (lower if np.isfinite(lower) else min(coef, upper) - _OPEN_PROFILE * unit) - unit
    right = (upper if np.isfinite(upper) else max(coef, lower) + _OPEN_PROFILE * unit) + unit
    grid = np.linspace(left, right, _PROFILE_POINTS)
    roots, more = score_intervals.score_profile(equation, root, constraint, column, grid)
    _warn([*cautions, *more])
    estimated = root.found and not np.isinf(result.se[column])
    return Profile(grid, roots**2, (lower, upper), coef if estimated else None)


def drift(result: RankAFTResult, name: str, level: float) -> tuple[str, list[Drift]]:
    """The label of a term or coefficient, and the drift of each of its bounded columns."""
    check_between("level", level, 0, 1)
    fitted = result._fitted
    known: dict[str, tuple[Term, tuple[int, ...]]]
    known = {key: (term, term.columns) for term in fitted.terms for key in (term.label, term.name)}
    for term in fitted.terms:
        if len(term.variables) == 1:
            known.setdefault(term.variables[0], (term, term.columns))
        for j in term.columns:
            known.setdefault(fitted.names[j], (term, (j,)))
    check_name("term or coefficient", name, list(known))
    term, columns = known[name]
    columns = tuple(j for j in columns if not fitted.fit.root.unbounded[j])
    if not columns:
        raise ValueError(f"The data do not bound the effect of {name!r}, so it has no drift.")
    if level not in fitted.drifts:  # one pass gives every term's
        fitted.drifts[level] = drifts.drift(fitted.fit.root, level)
    found = fitted.drifts[level]
    labels = dict(zip(term.columns, term.column_labels, strict=True))
    return term.label, [
        Drift(
            labels[j],
            term.has_ratio,
            float(result.coef[j]),
            found.quantiles,
            found.estimate[:, j],
            found.lower[:, j],
            found.upper[:, j],
        )
        for j in columns
    ]


def _members(fitted: Fitted, groups: Any) -> dict[str, Ints]:
    if fitted.equation.design.recurrent:
        raise ValueError("Recurrent events have no survival curve. Use plot.mean_count.")
    members = design_rows(fitted, row_groups(fitted, groups))
    if len(members) > _MOST_CURVES and groups is not None:
        raise ValueError(
            f"groups has {len(members):,} labels, but at most {_MOST_CURVES} curves can be drawn. "
            "Merge some of them."
        )
    return members if len(members) <= _MOST_CURVES else {"All": np.concatenate([*members.values()])}


def _observed(fitted: Fitted, bounds: Bounds, rows: Ints, start: float, log_time: bool) -> Curve:
    entry = None if bounds.entry is None else bounds.entry[rows]
    return observed_curve(
        Bounds(entry, bounds.lower[rows], bounds.upper[rows]),
        fitted.equation.design.row_weights[rows],
        log_time=log_time,
        given=_given(start, log_time),
    )


def _follow_up(fitted: Fitted, bounds: Bounds, rows: Ints) -> FollowUp:
    design = fitted.equation.design
    is_censored = np.isinf(bounds.upper)
    if design.subjects is not None:  # a row that the next continues is no end of follow-up
        is_censored &= np.diff(design.subjects.codes, append=-1) != 0
    entries = np.full(len(rows), -np.inf) if bounds.entry is None else bounds.entry[rows]
    times = entries, bounds.lower[rows], np.unique(bounds.lower[rows[is_censored[rows]]])
    entries, exits, censored = map(np.exp, times) if fitted.log_time else times
    return FollowUp(entries, exits, design.row_counts[rows], censored)


def _given(start: float, log_time: bool) -> float | None:
    return None if start == -np.inf else float(np.exp(start)) if log_time else start


def _size(fitted: Fitted, rows: Ints) -> int:
    design = fitted.equation.design
    if design.subjects is not None:
        rows = rows[np.unique(design.subjects.codes[rows], return_index=True)[1]]
    return int(design.row_counts[rows].sum())


def _warn(cautions: Iterable[Caution]) -> None:
    for caution in {str(caution): caution for caution in cautions}.values():
        warnings.warn(caution, stacklevel=4)

"""What a summary says about the data, the design and the fit, in words."""

from __future__ import annotations

import math

import numpy as np

from ...._data.design.design import run_starts
from ...._equations.residuals import Bounds
from ...._inference.robust.spare_units import TooFewUnitsError
from ...._inference.variance.bootstrap import Bootstrap
from ...._report.tables import number_text, pvalue_text
from ...._support.messages import counted
from ....scores import _describe
from ..by_row import right_censored_only
from ..fitted import Fitted
from ..term_tests import too_rough, zero_test

_FINEST_PRECISION = 1e-9  # in standard errors; anything less is rounding error


def title(fitted: Fitted) -> str:
    response = "accelerated failure time" if fitted.log_time else "linear"
    return f"Rank-based {response} model, {_describe(fitted.score)} scores"


def facts(fitted: Fitted, intercept: float | None, method: str) -> dict[str, str]:
    """`intercept` is None if there is one for each stratum."""
    constraint, bounds = fitted.constraint, fitted.equation.residuals.observed()
    found = {
        "Data": _data(fitted, bounds),
        "Times": _times(fitted, bounds),
        "Errors": fitted.equation.residuals.assumption,
        "Design": _design(fitted),
        "Restricted": constraint and f"by {counted(len(constraint.matrix), 'linear constraint')}",
        "Variance": _variance(fitted),
        "Intervals": method == "score"
        and "from the score test, as are the statistics and p-values",
        "Solver": _solver(fitted),
        "Intercept": intercept is not None
        and not fitted.equation.design.recurrent
        and _intercept(intercept, bounds),
        "Global": _global_test(fitted, method),
    }
    return {key: fact for key, fact in found.items() if fact}


def _data(fitted: Fitted, bounds: Bounds) -> str:
    design, n_events = fitted.equation.design, fitted.equation.n_events
    text = "" if design.subjects is None else f"{counted(design.size, 'subject')}, "
    events = counted(n_events, "recurrent event" if design.recurrent else "event")
    text += f"{counted(design.n_rows, 'row')}, {events}"
    if right_censored_only(bounds) and not design.recurrent:
        text += f" ({1 - n_events / design.size:.0%} censored)"
    if design.n_dropped:
        text += f"; {counted(design.n_dropped, 'row')} dropped for missing values"
    return text


def _times(fitted: Fitted, bounds: Bounds) -> str:
    """How they were observed, unless all are exact or right-censored from time zero."""
    design, (entry, lower, upper) = fitted.equation.design, bounds

    if entry is not None:
        late, unit, changing = np.isfinite(entry), "row", np.zeros(len(entry), bool)
        if design.subjects is not None:
            first, unit = run_starts(design.subjects.codes), "subject"
            late &= np.isin(np.arange(len(late)), first)
            for column in design.columns:
                changing[first] |= np.maximum.reduceat(column, first) > np.minimum.reduceat(
                    column, first
                )
        kinds = {"delayed entry": late, "covariates that change": changing}
        found = (
            f"{kind} for {counted(design.count(rows), unit)}"
            for kind, rows in kinds.items()
            if rows.any()
        )
        return ", ".join(found)
    if right_censored_only(bounds):
        return ""
    if fitted.rounding is not None:
        step, direction = fitted.rounding
        how = "to the nearest" if direction == "nearest" else f"{direction} to a"
        failures, censored = design.count(upper < np.inf), design.count(upper == np.inf)
        return f"{failures:,} rounded {how} multiple of {step:g}, {censored:,} right-censored"
    kinds = {
        "exact": lower == upper,
        "interval-censored": np.isfinite(upper - lower) & (lower < upper),
        "left-censored": np.isneginf(lower),
        "right-censored": np.isposinf(upper),
    }
    return ", ".join(f"{design.count(rows):,} {kind}" for kind, rows in kinds.items() if rows.any())


def _design(fitted: Fitted) -> str:
    design, features = fitted.equation.design, []
    if design.counts is not None:
        features.append(f"frequency counts on {counted(len(design.counts), 'row')}")
    if design.sampling_weights is not None:
        features.append("sampling weights")
    if design.n_clusters:
        features.append(counted(design.n_clusters, "cluster"))
    if design.strata is not None:
        features.append(f"{len(design.stops):,} {'strata' if len(design.stops) > 1 else 'stratum'}")
    if design.offset is not None:
        features.append("an offset")
    return ", ".join(features)


def _variance(fitted: Fitted) -> str:
    method, equation = fitted.fit.method, fitted.equation
    design = equation.design
    if method is None:
        return "none"
    if isinstance(method, Bootstrap):
        return (
            f"bootstrap of {design.unit_name}s, "
            f"{method.n_resamples:,} replicates, {fitted.fit.variance.n_failed} failed"
        )
    name = fitted.fit.variance.name
    if name == "none":
        return name
    if design.recurrent and design.clusters is None:
        return f"{name}, clustered by subject"
    if design.needs_robust_variance:
        return f"{name}, {'robust' if design.clusters is None else 'cluster-robust'}"
    return name if equation.tie_correction else f"{name}, without the tie correction"


def _solver(fitted: Fitted) -> str:
    root = fitted.fit.root
    status, effort = root.convergence.status, counted(root.convergence.n_evaluations, "evaluation")
    if not root.found:
        return f"DID NOT CONVERGE ({status}) in {effort}"
    outcome = (
        "converged" if status == "converged" else "UNBOUNDED; the other coefficients converged"
    )
    precision = _rounded_up(root.convergence.precision)
    return f"{outcome} in {effort}, to within {precision} standard errors"


def _rounded_up(precision: float) -> str:
    precision = max(precision, _FINEST_PRECISION)
    unit = 10.0 ** math.floor(math.log10(precision) + 1e-9)
    return f"{math.ceil(precision / unit - 1e-9) * unit:.1g}"


def _intercept(intercept: float, bounds: Bounds) -> str:
    if math.isnan(intercept):
        return "not reached"
    all_late = bounds.entry is not None and np.isfinite(bounds.entry).all()
    return f"{number_text(intercept)} (median residual{', given the first entry' * bool(all_late)})"


def _global_test(fitted: Fitted, method: str) -> str:
    """Wald's test that all free coefficients are zero, or the score test where that fails."""
    columns = range(len(fitted.names))
    reason = ""
    if not np.isfinite(fitted.fit.se).all():
        method = "score"
    elif method == "wald" and too_rough(fitted, columns):
        method, reason = "score", " (Wald's would not hold)"
    test, cautions = zero_test(fitted, columns, method)
    if any(isinstance(caution.__cause__, TooFewUnitsError) for caution in cautions):
        return f"none; too few {fitted.equation.design.unit_name}s to test all terms together"
    if math.isnan(test.statistic):
        return ""
    pvalue = pvalue_text(test.pvalue).replace("<", "< ")
    return (
        f"{'Wald' if method == 'wald' else 'score'} chi-squared {test.statistic:.2f} on {test.df} "
        f"df, p {pvalue if pvalue[0] == '<' else f'= {pvalue}'}{reason}"
    )

"""Seeded awkward problems. Each must end in a confirmed root or a status that says why not."""

import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

import rankaft
from rankaft import scores
from validation import oracle
from validation.replication import replicate
from validation.report import table

SCORES = {
    "Wilcoxon": (scores.Wilcoxon(), lambda n: oracle.WILCOXON),
    "log-rank": (scores.LogRank(), oracle.logrank),
    "normal": (scores.Normal(), oracle.normal),
    "Winsorized normal": (scores.WinsorizedNormal(0.1), lambda n: oracle.winsorized(0.1)),
    "F(1, 10)": (scores.GeneralizedF(1, 10), lambda n: oracle.generalized_f(1, 10)),
    "F(10, 1)": (scores.GeneralizedF(10, 1), lambda n: oracle.generalized_f(10, 1)),
    "Cauchy": (scores.Cauchy(), lambda n: oracle.CAUCHY),
    "Gehan": (scores.Gehan(), lambda n: oracle.GEHAN),
}


def problem(seed: int) -> tuple[Any, Any, Any]:
    """A response, events and covariates, with several kinds of trouble mixed at random."""
    rng = np.random.default_rng(seed)
    n, p = int(5 * 20 ** rng.random() ** 0.6), int(rng.integers(1, 5))
    X = rng.normal(size=(n, p))
    for j, kind in enumerate(rng.integers(6, size=p)):
        if kind == 0:  # a rare binary covariate
            X[:, j] = rng.permutation(n) < rng.integers(1, 4)
        elif kind == 1:
            X[:, j] = rng.permutation(n) % rng.integers(2, 5)
        elif kind == 2 and j:  # nearly collinear
            X[:, j] = X[:, j - 1] + 10 ** -rng.uniform(1, 4) * rng.normal(size=n)
    errors = [rng.normal(size=n), rng.standard_cauchy(n), np.log(rng.exponential(size=n))]
    y = X @ rng.normal(size=p) * rng.choice([0, 1, 1, 5]) + errors[rng.integers(3)]
    if rng.random() < 0.25:  # a row of high leverage
        X[rng.integers(n), rng.integers(p)] = 10 ** rng.uniform(1, 4)
    noise = rng.normal(size=n) * rng.choice([0, 2])
    censored = min(rng.choice([0, 0.3, 0.6, 0.8, 0.95]), 1 - rng.integers(p, p + 5) / n)
    limit = np.quantile(y - noise, 1 - max(censored, 0)) + noise
    y, event = np.minimum(y, limit), y <= limit
    if rng.random() < 0.4:  # coarse times
        y = np.round(y * rng.choice([0.5, 1, 3]))
    return y, event, X


def outcome(seed: int, solver: str = "auto") -> tuple[str, int]:
    """How the fit ended, and its evaluations."""
    y, event, X = problem(seed)
    name = list(SCORES)[seed % len(SCORES)]
    score, definition = SCORES[name][0], SCORES[name][1](len(y))
    try:
        model = rankaft.RankAFT(y, event, X, scores=score, log_time=False)
    except ValueError:
        return "refused", 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit(solver=solver)
    kinds, status = {warning.category for warning in caught}, result.convergence.status
    ours = {rankaft.ConvergenceWarning, rankaft.UnboundedWarning, rankaft.InferenceWarning}
    silent = not kinds and not (result.converged and (result.se > 0).all())
    if silent or kinds - ours:
        status = "FAULT: wrong warnings"
    elif status in ("converged", "unbounded"):
        precision = result.convergence.precision
        if precision > 0.05 or not oracle.confirms_root(
            y, event, X, result.coef, definition, precision
        ):
            status = "FAULT: root not confirmed"
        elif status == "converged" and kinds:
            status = "converged, with a warning on ties or standard errors"
    return status, result.convergence.n_evaluations


def study(n_problems: int = 4000) -> dict[str, str]:
    runs = [
        replicate(partial(outcome, solver=solver), n_problems, solver)
        for solver in ("auto", "bisection")
    ]
    tallies = [Counter(status for status, _ in run) for run in runs]
    failures = ["max_iter", "no_root", "FAULT: root not confirmed", "FAULT: wrong warnings"]
    statuses = dict.fromkeys([*dict((tallies[0] + tallies[1]).most_common()), *failures])
    rows = [
        [status, *(f"{tally[status]:,} ({tally[status] / n_problems:.1%})" for tally in tallies)]
        for status in statuses
    ]
    costs = [[cost for _, cost in run if cost] for run in runs]
    rows.append(["evaluations: median, most", *(f"{np.median(c):.0f}, {max(c):,}" for c in costs)])
    return {"awkward": table(["outcome", "`auto`", "`bisection`"], rows)}


STUDIES = {"awkward": study}

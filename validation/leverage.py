"""Coverage where a few rows or clusters carry a coefficient."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rankaft import RankAFT, RankAFTResult
from validation.replication import percent, replicate
from validation.report import table

N = 200
Rng = np.random.Generator
# The first covariate, whose interval is judged, the errors, and the options of the model.
Draw = tuple[Any, Any, dict[str, Any]]
ROWS = np.arange(N)


def _rows(rng: Rng, x: Any, **options: Any) -> Draw:
    return x, rng.normal(size=N), options


def _clusters(rng: Rng, cluster: Any, x: Any, **options: Any) -> Draw:
    """A cluster shares its x and half the variance of its errors."""
    error = (rng.normal(size=len(x))[cluster] + rng.normal(size=N)) / np.sqrt(2)
    return x[cluster], error, {"clusters": cluster, **options}


def _one_far(rng: Rng) -> Any:
    return np.where(ROWS == 0, 30, rng.normal(size=N))


def _unequal_clusters(rng: Rng) -> Draw:
    shares = rng.lognormal(0, 1.5, 30)
    cluster = np.append(np.arange(30), rng.choice(30, N - 30, p=shares / shares.sum()))
    return _clusters(rng, cluster, np.arange(30) % 2)


def _inverse_probabilities(rng: Rng) -> Draw:
    chance = 1 / (1 + np.exp(-2 * rng.normal(size=N)))
    treated = rng.random(N) < chance
    return _rows(rng, treated, weights=1 / np.where(treated, chance, 1 - chance))


def _unequal_spread(rng: Rng) -> Draw:
    group = ROWS < N // 5
    return group, rng.normal(size=N) * np.where(group, 2.5, 1), {"robust": True}


DESIGNS: dict[str, Callable[[Rng], Draw]] = {
    "ordinary: normal x, weights from 0.9 to 1.1": lambda rng: _rows(
        rng, rng.normal(size=N), weights=rng.uniform(0.9, 1.1, N)
    ),
    "ordinary: 50 clusters, half treated": lambda rng: _clusters(rng, ROWS // 4, np.arange(50) % 2),
    "lognormal(0, 1.5) x, weights from 0.9 to 1.1": lambda rng: _rows(
        rng, rng.lognormal(0, 1.5, N), weights=rng.uniform(0.9, 1.1, N)
    ),
    "one point at x = 30, each row a cluster": lambda rng: _rows(rng, _one_far(rng), clusters=ROWS),
    "4 exposed rows, each row a cluster": lambda rng: _rows(rng, ROWS < 4, clusters=ROWS),
    "40 clusters, 3 treated": lambda rng: _clusters(rng, ROWS // 5, np.arange(40) < 3),
    "40 clusters, 2 treated": lambda rng: _clusters(rng, ROWS // 5, np.arange(40) < 2),
    "40 clusters, 1 treated": lambda rng: _clusters(rng, ROWS // 5, np.arange(40) < 1),
    "8 clusters, half treated": lambda rng: _clusters(rng, ROWS // 25, np.arange(8) % 2),
    "10 strata of 2 clusters, one treated": lambda rng: _clusters(
        rng, ROWS // 10, np.arange(20) % 2, strata=ROWS // 20
    ),
    "30 clusters of lognormal(0, 1.5) sizes": _unequal_clusters,
    "inverse probabilities, logit of sd 2": _inverse_probabilities,
    "lognormal(0, 1.5) weights": lambda rng: _rows(
        rng, rng.normal(size=N), weights=rng.lognormal(0, 1.5, N)
    ),
    "100 matched pairs, robust=True": lambda rng: _rows(
        rng, ROWS % 2, strata=ROWS // 2, robust=True
    ),
    "2.5 times the spread in a fifth, robust=True": _unequal_spread,
}


def draw(design: str, seed: int, limit: float = 1.0) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Both coefficients are zero. Follow-up ends at a normal time about `limit`."""
    rng = np.random.default_rng(seed)
    x, error, options = DESIGNS[design](rng)
    end = rng.normal(limit, 1.5, N)
    X = np.column_stack([x, rng.normal(size=N)])
    return (np.minimum(error, end), error <= end, X), {"log_time": False, **options}


def _plain_margin(model: RankAFT, coef: Any, steps: Any) -> float:
    """Of the usual 95% interval, from the uncorrected sandwich with a slope by differences."""
    psi = model.estimating_function
    slope = np.column_stack([psi(coef - step) - psi(coef + step) for step in np.diag(steps)]) / 2
    inverse = steps[0] * np.linalg.pinv(slope)[0]
    variance = N * model.estimating_covariance(coef, kind="robust")
    return float(1.96 * np.sqrt(inverse @ variance @ inverse))


def _fit_and_warning(model: RankAFT) -> tuple[RankAFTResult, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit()
    return result, any("degrees of freedom for 'x0'" in str(each.message) for each in caught)


def trial(design: str, seed: int, limit: float = 1.0, scores: str = "wilcoxon") -> list[float]:
    """Whether the plain sandwich, the Wald interval and the score test hold, and whether there
    was a warning; then the degrees of freedom and the widening."""
    data, options = draw(design, seed, np.inf if "spread" in design else limit)
    model = RankAFT(*data, scores=scores, **options)
    result, warned = _fit_and_warning(model)
    lower, upper = result.conf_int()[0]
    plain = _plain_margin(model, result.coef, result.se) if np.isfinite(result.se).all() else np.nan
    holds = (
        not abs(result.coef[0]) > plain,
        lower <= 0 <= upper,
        model.score_test("x0").pvalue > 0.05,
    )
    return [*holds, warned, result.df[0], (upper - lower) / 2 / plain]


def study() -> dict[str, str]:
    rows = []
    for design in DESIGNS:
        run = np.array(replicate(partial(trial, design), 2000, design))
        df, widening = np.nanmedian(run[:, 4:], axis=0)
        rows.append(
            [design, *map(percent, run[:, :4].mean(axis=0)), f"{df:.1f}", f"{widening:.2f}"]
        )
    header = ["design", "plain sandwich", "Wald", "score test", "warned", "df", "widened by"]
    return {"leverage": table(header, rows)}


CAUCHY_DESIGNS: dict[str, Callable[[Rng], Any]] = {
    "normal x": lambda rng: rng.normal(size=N),
    "5% exposed": lambda rng: ROWS < N // 20,
    "one point at x = 30": _one_far,
}


def cauchy_trial(design: str, errors: str, seed: int) -> list[bool]:
    """Whether normal and t intervals hold, and whether there was a warning."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([CAUCHY_DESIGNS[design](rng), rng.normal(size=N)])
    error = rng.normal(size=N) if errors == "normal" else rng.standard_cauchy(N)
    end = rng.normal(1.5, 2, N)
    model = RankAFT(np.minimum(error, end), error <= end, X, scores="cauchy", log_time=False)
    result, warned = _fit_and_warning(model)
    lower, upper = result.conf_int()[0]
    return [abs(result.coef[0]) <= 1.96 * result.se[0], lower <= 0 <= upper, warned]


def cauchy_study() -> dict[str, str]:
    rows = []
    for design, errors in itertools.product(CAUCHY_DESIGNS, ("normal", "Cauchy")):
        run = replicate(partial(cauchy_trial, design, errors), 1000, design)
        rows.append([f"{design}, {errors} errors", *map(percent, np.mean(run, axis=0))])
    return {"redescending": table(["Cauchy score", "β̂ ± 1.96 se", "`conf_int()`", "warned"], rows)}


STUDIES = {"leverage": study, "redescending": cauchy_study}

"""Predictions from rounded or interval times, when the law of the errors is lumpy."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from rankaft import RankAFT
from validation.replication import percent, replicate
from validation.report import table

# Mixtures of normal laws: the share, mean and standard deviation of each part.
LAWS = {
    "normal": [(1, 0, 0.7)],
    "early deaths": [(0.15, -4, 0.3), (0.85, 0, 0.7)],
    "a spike": [(0.2, -2, 0.03), (0.8, 0, 0.7)],
    "a plateau": [(0.45, -1, 0.3), (0.55, 1.2, 0.3)],
}
YEAR, END = 365.25, 3653
LEVELS = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.5, 0.7])
TIMES = np.array([14, 30, 90, 180, 365, 730, 1461, 2557])


def survival(law: str, days: Any) -> Any:
    """At x = 0."""
    errors = np.log(days / YEAR) - 1
    return sum(share * stats.norm.sf(errors, mean, sd) for share, mean, sd in LAWS[law])


def quantile(law: str, q: float) -> float:
    return float(optimize.brentq(lambda days: survival(law, days) - (1 - q), 1e-3, 1e6))


def model(seed: int, law: str, seen: str, n: int = 1000, **options: Any) -> RankAFT:
    """log T = 1 + 0.4x + e in years, followed for ten years."""
    rng = np.random.default_rng(seed)
    shares, means, sds = np.transpose(LAWS[law])
    part = rng.choice(len(shares), n, p=shares)
    x = np.arange(n) % 2.0 if "two arms" in seen else rng.normal(size=n)
    days = YEAR * np.exp(1 + 0.4 * x + rng.normal(means[part], sds[part]))
    if seen == "whole days":
        time = np.round(days).clip(max=END)
        return RankAFT(time, days < END, x, rounded_to=1, **options)
    if seen == "one interval":
        lower, upper = days.copy(), days.copy()
        row = np.argmax(days < END / 2)
        lower[row], upper[row] = 0.9 * days[row], 1.1 * days[row]
    elif seen == "current status":
        visit = np.exp(rng.uniform(np.log(7), np.log(END), n))
        ends = np.where(days <= visit, 0, visit), np.where(days <= visit, visit, np.inf)
        return RankAFT.from_intervals(*ends, x, **options)
    else:
        step = YEAR if "yearly" in seen else YEAR / 4
        phase = rng.uniform(0, step, n) if "irregular" in seen else 0
        upper = phase + step * np.ceil((days - phase) / step)
        lower = (upper - step).clip(0)
    lower, upper = (
        np.where(upper > END, lower.clip(max=END), lower),
        np.where(upper > END, np.inf, upper),
    )
    return RankAFT.from_intervals(lower, upper, x, **options)


def trial(seed: int, law: str, seen: str, n: int, truths: Any) -> Any:
    """Whether the limits held for each quantile and each time, and then whether any warned."""
    result = model(seed, law, seen, n).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quantiles = result.predict_quantile([0], LEVELS, level=0.95)
        curve = result.predict_survival([0], TIMES, level=0.95)
    lower, upper = np.append(quantiles.lower, curve.lower), np.append(quantiles.upper, curve.upper)
    warned = any("too coarse" in str(warning.message) for warning in caught)
    return np.append((lower <= truths) & (truths <= upper), warned)


CASES = (
    ("early deaths", "whole days", 1000),
    ("early deaths", "whole days", 150),
    ("early deaths", "one interval", 1000),
    ("early deaths", "irregular quarterly", 1000),
    ("early deaths", "yearly", 1000),
    ("a spike", "whole days", 1000),
    ("a plateau", "irregular yearly", 1000),
    ("a plateau", "yearly, two arms", 1000),
    ("a plateau", "current status", 1000),
    ("normal", "irregular yearly", 200),
)


def lumpy_errors() -> dict[str, str]:
    rows = []
    for law, seen, n in CASES:
        truths = np.r_[[quantile(law, q) for q in LEVELS], survival(law, TIMES)]
        each = partial(trial, law=law, seen=seen, n=n, truths=truths)
        held, warned = np.split(np.mean(replicate(each, 200, f"{law}, {seen}"), axis=0), [-1])
        summaries = [percent([np.median(part), part.min()]) for part in np.split(held, 2)]
        rows.append([law, seen, n, *summaries, percent(warned)])
    header = ["errors", "seen", "rows", "quantiles", "survival", "warned"]
    return {"lumpy_errors": table(header, rows)}


STUDIES = {"lumpy-errors": lumpy_errors}

"""Rounded and interval-censored times: bias, coverage, and where smoothness is not enough."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from rankaft import RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table

LEVEL, LAST_DAY = 1.3, 12
EFFECTS = {"12 rounded values": 0.15, "visits by arm": 0.4, "current status": 0.4}
# Each law is an equal mixture of these.
ERRORS = {
    "skewed": [stats.gumbel_l(0.35, 0.6)],
    "heavy-tailed": [stats.t(3, 0, 0.5)],
    "bimodal": [stats.norm(-0.6, 0.3), stats.norm(0.6, 0.3)],
}
CELLS = [(design, errors) for design in EFFECTS for errors in ERRORS]
REPLICATES = {200: 1500, 2000: 1000, 20000: 600}
PEER_ROWS, PEER_REPLICATES = 2000, 200


class Sample(NamedTuple):
    lower: Any
    upper: Any
    X: Any  # the arm, and except with rounded values a normal covariate


def draw_errors(errors: str, n: int, rng: np.random.Generator) -> Any:
    draws = np.array([law.rvs(n, random_state=rng) for law in ERRORS[errors]])
    return draws[rng.integers(len(draws), size=n), np.arange(n)]


def error_cdf(errors: str, x: Any) -> Any:
    return np.mean([law.cdf(x) for law in ERRORS[errors]], axis=0)


def on_grid(time: Any, step: Any, last: float = LAST_DAY) -> tuple[Any, Any]:
    upper = np.ceil(time / step) * step
    return np.where(time > last, last, upper - step), np.where(time > last, np.inf, upper)


def draw(design: str, errors: str, n: int, seed: int, shift: Any = 0) -> Sample:
    rng = np.random.default_rng([seed, n, CELLS.index((design, errors))])
    arm, other = np.arange(n) % 2, rng.normal(size=n)
    log_time = LEVEL + shift + EFFECTS[design] * arm + draw_errors(errors, n, rng)
    if design == "12 rounded values":
        return Sample(*on_grid(np.exp(log_time), 1), arm[:, None])
    time, X = np.exp(log_time + 0.3 * other), np.column_stack([arm, other])
    if design == "visits by arm":
        return Sample(*on_grid(time, 1.5 + 1.5 * arm), X)
    seen = np.exp(rng.uniform(0, 3, n))
    return Sample(np.where(time > seen, seen, 0), np.where(time > seen, np.inf, seen), X)


def _summary(estimates: Any, effect: float) -> str:
    """From rows of (β̂, se): the bias in standard deviations of β̂, and the coverage."""
    coef, se = np.array(estimates).T
    bias = (np.nanmean(coef) - effect) / np.nanstd(coef)
    return f"{bias:+.2f}, {percent(np.mean(np.abs(coef - effect) < 1.96 * se))}"


def _fit(design: str, errors: str, n: int, seed: int) -> tuple[float, float]:
    sample, counts = draw(design, errors, n, seed), None
    if design == "12 rounded values":  # the same fit from 26 rows
        key = 2 * np.minimum(sample.upper, LAST_DAY + 1).astype(int) + sample.X[:, 0]
        _, first, counts = np.unique(key, return_index=True, return_counts=True)
        sample = Sample(*(values[first] for values in sample))
    result = RankAFT.from_intervals(*sample, counts=counts).fit()
    return (result.coef[0], result.se[0]) if result.converged else (np.nan, np.nan)


def bias_and_coverage() -> dict[str, str]:
    rows, failed = [], 0
    for design, errors in CELLS:
        rows.append([f"{design}, {errors}"])
        for n, count in REPLICATES.items():
            fits = replicate(partial(_fit, design, errors, n), count, rows[-1][0])
            rows[-1].append(_summary(fits, EFFECTS[design]))
            failed += int(np.isnan(fits)[:, 1].sum())
    header = [f"{n:,} rows, {count:,} samples" for n, count in REPLICATES.items()]
    total = len(CELLS) * sum(REPLICATES.values())
    note = f"Of the {total:,} fits, {failed} gave no estimate."
    return {"interval-coverage": f"{table(['', *header], rows)}\n\n{note}"}


def _plain_fit(sample: Sample) -> tuple[float, float]:
    failed = sample.upper < np.inf
    result = RankAFT(np.where(failed, sample.upper, sample.lower), failed, sample.X).fit()
    return result.coef[0], result.se[0]


def _survreg(samples: list[Sample]) -> Any:
    """For each sample, (β̂, se) under the Weibull and then the log-normal law."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.array([np.column_stack(list(sample)).T for sample in samples]).tofile(path)
        shape = len(samples[0].X), 2 + samples[0].X.shape[1], len(samples)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, *map(str, shape)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), float).reshape(-1, 2, 2).swapaxes(0, 1)


def against_other_fits() -> dict[str, str]:
    has_r, rows = shutil.which("Rscript") is not None, []
    for design, errors in CELLS:
        samples = [draw(design, errors, PEER_ROWS, seed) for seed in range(PEER_REPLICATES)]
        fits = [
            replicate(partial(_fit, design, errors, PEER_ROWS), PEER_REPLICATES),
            *(_survreg(samples) if has_r else []),
            replicate(lambda k, samples=samples: _plain_fit(samples[k]), PEER_REPLICATES),
        ]
        rows.append([f"{design}, {errors}", *(_summary(each, EFFECTS[design]) for each in fits)])
    peers = ["`survreg`, Weibull", "`survreg`, log-normal"] * has_r
    text = table(["", "`from_intervals`", *peers, "plain fit of the upper ends"], rows)
    return {"interval-peers": text + ("" if has_r else "\n\nR is not installed, so no `survreg`.")}


def limiting_bias(errors: str, n_values: int, effect: float = 0.15) -> tuple[float, float]:
    """The error of β̂ on exact frequencies, and the rows at which it is half a standard error."""
    ends, size = np.append(np.linspace(0, LAST_DAY, n_values + 1), np.inf), 10**7
    with np.errstate(divide="ignore"):
        shares = [np.diff(error_cdf(errors, np.log(ends) - LEVEL - effect * arm)) for arm in (0, 1)]
    counts, arm = np.rint(np.concatenate(shares) * size / 2), np.repeat([0, 1], n_values + 1)
    model = RankAFT.from_intervals(np.tile(ends[:-1], 2), np.tile(ends[1:], 2), arm, counts=counts)
    result = model.fit()
    error = result.coef[0] - effect
    return error, size * (0.5 * result.se[0] / error) ** 2


def smoothness() -> dict[str, str]:
    rows = []
    for n_values in 2, 3, 4, 6, 12, 24:
        rows.append([n_values])
        for errors in ERRORS:
            error, size = limiting_bias(errors, n_values)
            reach = "over 10⁷" if size > 1e7 else f"{float(f'{size:.2g}'):,.0f}"
            rows[-1].append(f"{error:+.4f} ({reach})")
    return {"interval-smoothness": table(["recorded values", *ERRORS], rows)}


def _option_trial(option: str, seed: int) -> list[bool]:
    """Whether the Wald interval, the score test and the band of a survival probability hold."""
    rng, n, options, shift = np.random.default_rng(seed), 400, {}, 0
    if option in ("logrank", "normal"):
        options["scores"] = option
    elif option == "sampling weights":
        options["weights"] = rng.lognormal(0, 0.5, n)
    elif option == "clusters of 4":
        options["clusters"] = np.arange(n) // 8 * 2 + np.arange(n) % 2
        shift = rng.normal(0, 0.4, n)[options["clusters"]]
    elif option == "4 strata":
        options["strata"] = np.arange(n) // 2 % 4
        shift = 0.2 * options["strata"]
    model = RankAFT.from_intervals(*draw("visits by arm", "skewed", n, seed, shift), **options)
    result, effect = model.fit(), EFFECTS["visits by arm"]
    band = result.predict_survival(
        [[1, 0]], 5, level=0.95, strata=0 if "strata" in options else None
    )
    shifts = stats.norm.ppf((np.arange(200) + 0.5) / 200) * (0.4 if "clusters" in options else 0)
    survival = 1 - error_cdf("skewed", np.log(5) - LEVEL - effect - shifts).mean()
    return [
        covers(result.conf_int(), effect)[0],
        model.score_test("x0", effect).pvalue > 0.05,
        band.lower[0] <= survival <= band.upper[0],
    ]


def with_options() -> dict[str, str]:
    options = "wilcoxon", "logrank", "normal", "sampling weights", "clusters of 4", "4 strata"
    runs = {name: replicate(partial(_option_trial, name), 600, name) for name in options}
    rows = [[name, *map(percent, np.mean(run, axis=0))] for name, run in runs.items()]
    return {"interval-options": table(["", "Wald", "score", "survival at 5"], rows)}


def _stratified_fit(design: str, size: int, seed: int, n: int = 6000) -> float:
    strata = np.arange(n) // size
    shift = np.random.default_rng(seed).normal(0, 0.4, n)[strata]
    model = RankAFT.from_intervals(*draw(design, "skewed", n, seed, shift), strata=strata)
    return model.fit(variance=None).coef[0]


def small_strata() -> dict[str, str]:
    rows, sizes = [], (2, 6, 20, 60)
    for design in "visits by arm", "current status":
        runs = [replicate(partial(_stratified_fit, design, size), 60, design) for size in sizes]
        rows.append([design, *(f"{np.mean(r):.3f} ± {stats.sem(r):.3f}" for r in runs)])
    return {"interval-strata": table(["rows in a stratum", *map(str, sizes)], rows)}


def _tie_trial(step: float, n: int, seed: int) -> tuple[float, bool]:
    """What rounding up does to a plain estimate, in standard errors, and whether it warns."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.arange(n) % 2, rng.normal(size=n)])
    time = np.exp(LEVEL + X @ [0.4, 0.3] + draw_errors("skewed", n, rng))
    event, time = time <= LAST_DAY, np.minimum(time, LAST_DAY)
    exact = RankAFT(time, event, X).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rounded = RankAFT(np.ceil(time / step) * step, event, X).fit()
    warned = any("rounded_to" in str(each.message) for each in caught)
    return (rounded.coef[1] - exact.coef[1]) / exact.se[1], warned


def tie_warning() -> dict[str, str]:
    rows, values = [], (12, 48, 192, 768)
    for n in 100, 1000, 10000:
        runs = [replicate(partial(_tie_trial, LAST_DAY / k, n), 40, "ties") for k in values]
        means = np.mean(runs, axis=1)
        rows.append([f"{n:,} rows", *(f"{bias:+.2f} ({warned:.0%})" for bias, warned in means)])
    return {"tie-warning": table(["", *(f"{k} values" for k in values)], rows)}


STUDIES = {
    "interval-coverage": bias_and_coverage,
    "interval-peers": against_other_fits,
    "interval-smoothness": smoothness,
    "interval-options": with_options,
    "interval-strata": small_strata,
    "tie-warning": tie_warning,
}

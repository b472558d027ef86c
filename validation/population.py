"""Coverage of standardised curves, cumulative incidence and mean counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

from rankaft import RankAFT, cumulative_incidence
from validation.replication import replicate
from validation.report import table

REPLICATES = 1000
BETA = np.array([0.4, 0.5, -0.4])  # of the arm, a normal covariate and a binary one
Law = Callable[[Any], Any]  # the survival function of the errors
_ERRORS = np.linspace(-14, 6, 8001)


def weibull(e: Any) -> Any:
    return np.exp(-np.exp(np.minimum(e / 0.7, 50)))


def normal(e: Any) -> Any:
    return special.ndtr(-e / 0.8)


def lumpy(e: Any) -> Any:
    return sum(special.ndtr((centre - e) / 0.12) for centre in (-1.2, 0, 0.8)) / 3


def _errors(law: Law, uniform: Any) -> Any:
    return np.interp(uniform, 1 - law(_ERRORS), _ERRORS)


def _covariates(rng: np.random.Generator, n: int, x: Any = None) -> Any:
    """The arm is confounded: those with a better outlook are more often treated."""
    x = rng.normal(size=n) if x is None else x
    return np.column_stack([rng.random(n) < special.expit(x), x, rng.integers(2, size=n)])


def _treated_later(rng: np.random.Generator, X: Any, failure: Any, limit: Any) -> Any:
    """The fit when the treated arm waits for its treatment, and some fail first."""
    untreated, wait = failure / np.exp(BETA[0] * X[:, 0]), rng.uniform(0, 0.6, len(X))
    failure = np.where(untreated > wait, wait + (1 - wait / untreated) * failure, untreated)
    time, event = np.minimum(failure, limit), failure <= limit
    late = (X[:, 0] == 1) & (wait < time)
    first = np.where(late, wait, time), event & ~late, X * [0, 1, 1], 0 * time, np.arange(len(X))
    second = time[late], event[late], X[late], wait[late], np.flatnonzero(late)
    *rows, entry, subjects = map(np.concatenate, zip(first, second, strict=True))
    return RankAFT(*rows, entry=entry, subjects=subjects).fit()


@dataclass(frozen=True)
class Trial:
    """A design for standardising. With two laws, each arm has its own and is a stratum."""

    n: int
    laws: tuple[Law, ...] = (weibull,)
    longest: float = 6  # censoring is uniform up to this
    shares: tuple[float, float] = (0.5, 0.85)  # failed in the first arm, at the times asked about
    design: str = ""
    n_noise: int = 0
    n_clusters: int = 0

    def standardize(self, rng: np.random.Generator) -> Any:
        n, options, given = self.n, {}, None
        X, uniform = _covariates(rng, n), rng.random(n)
        if self.n_clusters:  # which share the arm, and half the variance of x and of the error
            cluster = options["clusters"] = np.arange(n) % self.n_clusters
            x, e = (rng.normal(size=n)[cluster] + rng.normal(size=n) for _ in "xe")
            X, uniform = _covariates(rng, n, x / 2**0.5), special.ndtr(e / 2**0.5)
            X[:, 0] = cluster % 2
        arm = X[:, 0].astype(int)
        errors = np.where(arm, _errors(self.laws[-1], uniform), _errors(self.laws[0], uniform))
        failure, entry, kept = np.exp(X @ BETA + errors), np.zeros(n), np.ones(n, bool)
        X = population = np.column_stack([X, rng.normal(size=(n, self.n_noise))])
        if self.design == "entry":
            entry = options["entry"] = rng.uniform(0, 0.6 + 0.6 * arm) * (rng.random(n) < 0.7)
            kept, given = failure > entry, self.given
        limit = entry + rng.uniform(0, self.longest, n)
        if self.design == "histories":
            return _treated_later(rng, X, failure, limit).standardize(X, "x0", [0, 1])
        time, event = np.minimum(failure, limit), failure <= limit
        if self.design == "case-cohort":
            kept, options["weights"] = event | (rng.random(n) < 0.25), np.where(event, 1, 4)
        if self.design == "inverse":  # the confounder is left to the weights
            options["weights"] = 1 / special.expit((2 * arm - 1) * X[:, 1])
            X = X[:, [0, 2]]
        variable = "x0"
        if len(self.laws) == 2:
            X, variable, options["strata"] = X[:, 1:], "strata", arm
        options = {name: values[kept] for name, values in options.items()}
        names = [f"x{j}" for j in range(X.shape[1])]
        result = RankAFT(time[kept], event[kept], X[kept], names=names, **options).fit()
        data = population if self.design == "entry" else X[kept]
        return result.standardize(data, variable, [0, 1], given=given)

    @property
    def given(self) -> float:
        return 0.1 if self.design == "entry" else 0

    def survival(self, arm: int, time: float) -> float:
        x = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
        shifts = arm * BETA[0] + np.append(BETA[1] * x, BETA[1] * x + BETA[2])
        law = self.laws[-arm]
        alive = law(np.log(self.given) - shifts) if self.given else 1
        return float(np.mean(law(np.log(time) - shifts) / alive))

    def quantile(self, arm: int, q: float) -> float:
        return optimize.brentq(lambda t: self.survival(arm, t) - 1 + q, self.given + 1e-9, 100)

    def mean(self, arm: int, horizon: float) -> float:
        area = integrate.quad(partial(self.survival, arm), self.given, horizon, epsabs=1e-5)[0]
        return self.given + area


TRIALS = {
    "100 rows": Trial(100),
    "400 rows": Trial(400),
    "200 rows, 10 covariates": Trial(200, n_noise=7),
    "75% censored, 200 rows": Trial(200, longest=0.9, shares=(0.2, 0.35)),
    "lumpy errors, 100 rows": Trial(100, (lumpy,)),
    "the arm as stratum, 100 rows": Trial(100, (weibull, normal)),
    "inverse-probability weights, 200 rows": Trial(200, (weibull, normal), design="inverse"),
    "case-cohort, about 250 rows": Trial(
        500, longest=1.4, shares=(0.25, 0.45), design="case-cohort"
    ),
    "20 clusters of 10": Trial(200, (normal,), n_clusters=20),
    "delayed entry, about 150 rows": Trial(200, design="entry"),
    "histories, 150 subjects": Trial(150, design="histories"),
}
ANSWERS = [
    "survival",
    "difference",
    "ratio",
    "late survival",
    "late difference",
    "restricted mean",
    "difference",
    "quantile",
    "difference",
]


@cache
def _truths(trial: Trial) -> tuple[list[float], Any]:
    times = [trial.quantile(0, share) for share in trial.shares]
    (s0, late0, mean0, q0), (s1, late1, mean1, q1) = (
        (
            *(trial.survival(arm, time) for time in times),
            trial.mean(arm, times[1]),
            trial.quantile(arm, trial.shares[0]),
        )
        for arm in (0, 1)
    )
    truths = s0, s1 - s0, s1 / s0, late0, late1 - late0, mean0, mean1 - mean0, q0, q1 - q0
    return times, np.array(truths)


def _standardized(trial: Trial, seed: int) -> Any:
    """For each answer, whether it is covered and whether it is marked."""
    (early, late), truths = _truths(trial)
    arms = trial.standardize(np.random.default_rng(seed))
    each, apart = (arms.survival([early, late], contrast) for contrast in (None, "difference"))
    found = [(each, 0), (apart, 0), (arms.survival(early, "ratio"), 0), (each, 1), (apart, 1)]
    for method, point in (arms.restricted_mean, late), (arms.quantile, trial.shares[0]):
        found += [(method(point), 0), (method(point, "difference"), 0)]
    lower, upper, marked = np.transpose(
        [(e.lower.flat[k], e.upper.flat[k], e.extrapolated.flat[k]) for e, k in found]
    )
    return (lower <= truths) & (truths <= upper), marked


@dataclass(frozen=True)
class Causes:
    """Two causes with independent latent times, so that each one's hazard follows the model."""

    n: int
    law: Law = weibull
    longest: float = 6
    lag: float = 0.3  # of the first cause, in log time
    times: tuple[float, float] = (0.5, 1.5)
    design: str = ""

    def shifts(self, X: Any) -> Any:
        return np.array([self.lag + X @ BETA, X @ [-0.3, 0.2, 0.4]])

    def fits(self, rng: np.random.Generator) -> dict[int, Any]:
        n, options = self.n, {}
        X, uniform = _covariates(rng, n), rng.random((2, n))
        if self.design == "clusters":
            cluster = options["clusters"] = np.arange(n) % 30
            shared = rng.normal(size=(2, 30))[:, cluster]
            uniform = special.ndtr((shared + special.ndtri(uniform)) / 2**0.5)
        errors = _errors(self.law, uniform[0]), _errors(weibull, uniform[1])
        latent, entry = np.exp(self.shifts(X) + errors), np.zeros(n)
        if self.design == "entry":
            entry = options["entry"] = rng.uniform(0, 0.8, n) * (rng.random(n) < 0.6)
        ends = np.vstack([latent, entry + rng.uniform(0, self.longest, n)])
        time, cause = ends.min(axis=0), ends.argmin(axis=0)
        kept = time > entry
        if self.design == "case-cohort":
            kept = (cause == 0) | (rng.random(n) < 0.25)
            options["weights"] = np.where(cause == 0, 1, 4)
        options = {name: values[kept] for name, values in options.items()}
        return {k: RankAFT(time[kept], cause[kept] == k, X[kept], **options).fit() for k in (0, 1)}


PROFILES = np.array([[0, 0, 0], [1, -1, 1]])  # a typical subject, and an unusual one
CAUSES = {
    "100 rows": Causes(100),
    "400 rows": Causes(400),
    "a rare cause, 300 rows": Causes(300, lag=1.6),
    "70% censored, 200 rows": Causes(200, longest=0.8, times=(0.25, 0.5)),
    "lumpy errors, 200 rows": Causes(200, lumpy),
    "case-cohort, about 230 rows": Causes(500, lag=0.8, design="case-cohort"),
    "30 clusters of 10": Causes(300, design="clusters"),
    "delayed entry, about 160 rows": Causes(200, design="entry"),
}


@cache
def _true_incidences(case: Causes) -> Any:
    """(causes, profiles, times)."""
    grid = np.log(case.times)[:, None] + np.linspace(-14, 0, 20_001)
    first, second = case.shifts(PROFILES)[:, :, None, None]
    curves = np.array([case.law(grid - first), weibull(grid - second)])
    return -(np.diff(curves) * (curves[::-1, ..., 1:] + curves[::-1, ..., :-1]) / 2).sum(axis=-1)


def _held(found: Any, truth: Any) -> Any:
    """1 if covered, and NaN if there is no answer."""
    covered = (found.lower <= truth) & (truth <= found.upper)
    return np.where(np.isnan(found.estimate), np.nan, covered)


def _incidence(case: Causes, seed: int) -> Any:
    fits = case.fits(np.random.default_rng(seed))
    found = cumulative_incidence(fits, PROFILES, case.times, level=0.95)
    return np.ravel([_held(found[k], truth) for k, truth in enumerate(_true_incidences(case))])


@dataclass(frozen=True)
class Process:
    """Poisson events, with a gamma frailty and μ₀(t) = `rate` × t^`power`."""

    n: int
    rate: float = 1.5
    frailty: float = 0.5  # its variance
    power: float = 1.3
    scores: str = "wilcoxon"
    design: str = ""

    def mean(self, baseline_time: Any) -> Any:
        if self.design == "lumpy":
            return self.rate * (baseline_time + np.sin(8 * baseline_time) / 8.5)
        return self.rate * baseline_time**self.power

    def fit(self, rng: np.random.Generator) -> Any:
        """Each subject has three periods, of which the middle one may be a gap, or treated."""
        n, clock = self.n, np.linspace(0, 60, 12_001)
        X = np.repeat(_covariates(rng, n), 3, axis=0)
        edges = np.sort(rng.random((n, 4)) * [0, 1, 1, 0] + [0, 0, 0, 1])
        edges *= rng.uniform(0.5, 2.5, (n, 1))
        if self.design == "changing":
            X[:, 0] = np.tile([0, 1, 0], n)
        speed, lengths = np.exp(-X @ BETA), np.diff(edges).ravel()
        stop = np.cumsum((speed * lengths).reshape(n, 3), axis=1).ravel()
        start, frailty = stop - speed * lengths, rng.gamma(1 / self.frailty, self.frailty, n)
        low, high = (np.interp(ends, clock, self.mean(clock)) for ends in (start, stop))
        hit = np.repeat(np.arange(3 * n), rng.poisson(frailty.repeat(3) * (high - low)))
        at = np.interp(rng.uniform(low[hit], high[hit]), self.mean(clock), clock)
        period = np.append(hit, np.arange(3 * n))
        time = edges[:, :3].ravel()[period] + (np.append(at, stop) - start[period]) / speed[period]
        order = np.lexsort((time, period))
        period, time, event = period[order], time[order], order < len(hit)
        entry = np.where(np.diff(period // 3, prepend=-1), 0, np.roll(time, 1))
        kept = (period % 3 != 1) | (self.design != "gaps")
        rows = {"entry": entry[kept], "subjects": period[kept] // 3, "scores": self.scores}
        return RankAFT(time[kept], event[kept], X[period[kept]], recurrent=True, **rows).fit()


PROCESSES = {
    "100 subjects": Process(100),
    "100 subjects, log-rank": Process(100, scores="logrank"),
    "400 subjects": Process(400),
    "few events, 150 subjects": Process(150, rate=0.25),
    "a frailty of variance 2, 200 subjects": Process(200, frailty=2),
    "a lumpy rate, 100 subjects": Process(100, design="lumpy"),
    "gaps, 100 subjects": Process(100, design="gaps"),
    "a treatment that changes, 100 subjects": Process(100, design="changing"),
}


def _counts(case: Process, seed: int) -> Any:
    result, times = case.fit(np.random.default_rng(seed)), np.array([0.5, 1.5])
    truth = case.mean(np.outer(np.exp(-PROFILES @ BETA), times))
    lower, upper = result.conf_int().T
    held = _held(result.predict_mean_count(PROFILES, times, level=0.95), truth)
    tests = [test().pvalues[-1] < 0.05 for test in (result.lack_of_fit, result.check_form)]
    return np.concatenate([(lower <= BETA) & (upper >= BETA), held.ravel(), tests])


def _cells(trials: Any) -> list[str]:
    return [f"{100 * share:.1f}" for share in np.nanmean(trials, axis=0)]


def standardized(count: int = REPLICATES) -> dict[str, str]:
    rows = []
    for name, trial in TRIALS.items():
        covered, marked = np.swapaxes(replicate(partial(_standardized, trial), count, name), 0, 1)
        pairs = zip(_cells(covered), 100 * marked.mean(axis=0), strict=True)
        rows.append([name, *(cell + f" ({m:.0f})" * bool(m >= 5) for cell, m in pairs)])
    return {"standardized": table(["design", *ANSWERS], rows)}


def incidence(count: int = REPLICATES) -> dict[str, str]:
    rows = []
    for name, case in CAUSES.items():
        trials = np.array(replicate(partial(_incidence, case), count, name))
        rows.append([name, *_cells(trials), f"{100 * np.isnan(trials).mean():.1f}"])
    points = [f"{who}, {when}" for who in ("typical", "unusual") for when in ("early", "late")]
    header = [f"cause {cause}: {point}" for cause in (1, 2) for point in points]
    return {"incidence": table(["design", *header, "NaN"], rows)}


def recurrent(count: int = REPLICATES) -> dict[str, str]:
    rows = [
        [name, *_cells(replicate(partial(_counts, case), count, name))]
        for name, case in PROCESSES.items()
    ]
    points = [f"{who}, {when}" for who in ("typical", "unusual") for when in ("early", "late")]
    return {"recurrent": table(["design", "β₁", "β₂", "β₃", *points, "lack of fit", "form"], rows)}


STUDIES = {"standardized": standardized, "incidence": incidence, "recurrent": recurrent}

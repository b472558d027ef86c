"""Censored data from an accelerated failure time model, by default the paper's design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data.columns import checks as _checks
from ._data.design import covariates as _reader
from ._support import typing as _typing

__all__ = ["Sample", "crossover", "draw"]

_ERRORS: dict[str, Callable[[np.random.Generator, int], _typing.Floats]] = {
    "extreme_value": lambda rng, n: 2 * (np.log(rng.standard_exponential(n)) + np.euler_gamma),
    "normal": lambda rng, n: rng.standard_normal(n),
    "logistic": lambda rng, n: rng.logistic(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
}


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated data. It unpacks as ``time, event, X``, the arguments of a model."""

    time: _typing.Floats
    """The failure or censoring time, whichever came first."""
    event: _typing.Bools
    """Whether it was the failure."""
    X: _typing.Floats
    """The covariates, a row for each subject."""

    def __iter__(self) -> Any:
        return iter((self.time, self.event, self.X))


def draw(
    n: int = 200,
    beta: ArrayLike = (0.0, 0.0),
    *,
    X: ArrayLike | None = None,
    errors: Any = "extreme_value",
    censoring: Any = "lognormal",
    log_time: bool = True,
    rng: Any = None,
) -> Sample:
    """Draw from log T = xᵀβ + ε, and censor it.

    Parameters
    ----------
    n : int, default 200
        The number of rows.
    beta : array_like, default (0, 0)
        The coefficients.
    X : array_like, optional
        Covariates of your own, of shape (n, p). By default, as in the paper's table, the first
        is B − ½ for a fair coin B, and the second is standard normal plus half the first. Any
        more are standard normal.
    errors : {"extreme_value", "normal", "logistic", "cauchy"} or distribution
        The law of ε. "extreme_value" is the paper's 2(log E + ξ), which gives Weibull times of
        shape ½; the others are standard. A frozen scipy.stats distribution also serves.
    censoring : "lognormal", float, distribution or None
        "lognormal" is the paper's log C ~ N(1.5, 2²), which censors about 34%. A number ends
        all follow-up at that time, a frozen distribution gives the law of log C, and None
        censors nothing.
    log_time : bool, default True
        If False, `time` is the response xᵀβ + ε itself, for a model with ``log_time=False``.
        Use this for Cauchy errors, whose exponentials overflow.
    rng : numpy.random.Generator or seed, optional

    Examples
    --------
    >>> import rankaft
    >>> sample = rankaft.simulate.draw(200, [1, -1], rng=1)
    >>> rankaft.RankAFT(*sample).fit().converged
    True
    """
    _checks.check_count("n", n, 1)
    generator = np.random.default_rng(rng)
    coef = np.atleast_1d(_checks.as_finite("beta", beta))
    if coef.ndim != 1 or coef.size == 0:
        raise ValueError(f"beta must be a vector, but has shape {coef.shape}.")
    covariates = _covariates(generator, n, len(coef), X)
    if isinstance(errors, str) or not hasattr(errors, "rvs"):
        _checks.check_choice("errors", errors, tuple(_ERRORS))
        failure = covariates @ coef + _ERRORS[errors](generator, n)
    else:
        failure = covariates @ coef + errors.rvs(size=n, random_state=generator)

    limit: Any
    if censoring is None:
        limit = np.inf
    elif isinstance(censoring, str):
        _checks.check_choice("censoring", censoring, ("lognormal",))
        limit = generator.normal(1.5, 2, n)
    elif hasattr(censoring, "rvs"):
        limit = censoring.rvs(size=n, random_state=generator)
    else:
        _checks.check_between("censoring", censoring, 0 if log_time else -np.inf, np.inf)
        limit = np.log(censoring) if log_time else censoring
    response = np.minimum(failure, limit)
    if log_time and np.abs(response).max() > 700:
        raise ValueError("Some times overflow or vanish. Pass log_time=False to keep their logs.")
    return Sample(np.exp(response) if log_time else response, failure <= limit, covariates)


def crossover(
    n: int = 500,
    beta: float = 0.4,
    *,
    switching: float = 0.8,
    stopping: float = 0.0,
    rng: Any = None,
) -> dict[str, Any]:
    """Draw a trial in which patients with a poor outlook switch, for :func:`rankaft.fit_switching`.

    Untreated times are Weibull, given the covariates `risk` and `stage`, with a median of about
    two years. Follow-up ends after three to five. Patients switch when their disease progresses.

    Parameters
    ----------
    n : int, default 500
        The number of patients, half of them in each arm.
    beta : float, default 0.4
        Treatment stretches the time spent on it by exp(β).
    switching, stopping : float
        The chance that a control patient with the worst outlook starts treatment, and that one in
        the experimental arm stops. With the best outlook it is half as great.
    rng : numpy.random.Generator or seed, optional

    Returns
    -------
    dict
        The columns time, event, arm, treated_time, censor_time, risk and stage.
    """
    _checks.check_count("n", n, 2)
    _checks.check_between("beta", beta, -10, 10)
    for name, chance in ("switching", switching), ("stopping", stopping):
        if not 0 <= chance <= 1:
            raise ValueError(f"{name} must be a chance from 0 to 1, but is {chance}.")
    generator = np.random.default_rng(rng)
    treated = generator.permutation(n) % 2 == 1
    risk, stage = generator.standard_normal(n), generator.integers(2, size=n)
    untreated = 3.2 * np.exp(-0.5 * risk - 0.5 * stage) * generator.weibull(1.5, n)
    chance = np.where(treated, stopping, switching) * (1 + np.exp(-untreated / 3)) / 2
    switches = generator.random(n) < chance
    share_before = np.where(switches, generator.uniform(0.2, 0.8, n), 1)
    stretch = np.exp(beta * np.array([treated, ~treated]))
    before, after = untreated * np.array([share_before, 1 - share_before]) * stretch
    censor_time = generator.uniform(3, 5, n)
    time = np.minimum(before + after, censor_time)
    return {
        "time": time,
        "event": time < censor_time,
        "arm": np.where(treated, "treated", "control"),
        "treated_time": np.where(treated, np.minimum(before, time), np.maximum(time - before, 0)),
        "censor_time": censor_time,
        "risk": risk,
        "stage": stage,
    }


def _covariates(rng: np.random.Generator, n: int, p: int, X: Any) -> _typing.Floats:
    if X is not None:
        covariates = _checks.as_finite("X", _reader.read_covariates(X).columns.T)
        if covariates.shape != (n, p):
            raise ValueError(f"X must have shape {(n, p)} for n and beta, not {covariates.shape}.")
        return covariates
    covariates = rng.standard_normal((n, p))
    covariates[:, 0] = rng.integers(2, size=n) - 0.5
    covariates[:, 1:2] += covariates[:, :1] / 2
    return covariates

"""Running a trial for many seeds, and what several studies measure."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rankaft import ConvergenceWarning, InferenceWarning, RankAFT


def replicate(trial: Callable[[int], Any], count: int, title: str | None = None) -> list[Any]:
    """`trial` of each seed. With a title, on every core and with a progress bar."""

    def quietly(seed: int) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", InferenceWarning)
            return trial(seed)

    if title is None:
        return [quietly(seed) for seed in range(count)]
    from joblib import Parallel, delayed
    from tqdm import tqdm

    results = Parallel(-1, return_as="generator")(map(delayed(quietly), range(count)))
    return list(tqdm(results, title, count, leave=False, mininterval=1))


def covers(intervals: Any, beta: Any) -> Any:
    """Whether each interval holds its coefficient. One that is NaN does not."""
    return (intervals[:, 0] <= beta) & (beta <= intervals[:, 1])


def three_intervals(model: RankAFT, beta: Any, seed: int) -> Any:
    """Whether the default, Monte Carlo and score intervals cover; then whether it converged."""
    fit, drawn = model.fit(), model.fit(variance="monte_carlo", rng=[seed, 1])
    intervals = fit.conf_int(), drawn.conf_int(), fit.conf_int(method="score")
    return np.array([*(covers(each, beta) for each in intervals), [fit.converged] * len(beta)])


def percent(shares: Any) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in np.atleast_1d(shares))

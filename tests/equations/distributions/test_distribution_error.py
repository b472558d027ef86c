"""The drift of F̂ with the coefficients, against finite differences on large samples."""

import numpy as np
import pytest
from scipy import special, stats

from rankaft import RankAFT
from rankaft._equations.distributions.base import Functional

N, BETA = 2**16, np.array([0.7])


def right_censored(x, error, noise):
    failure, limit = np.exp(BETA * x + error), np.exp(1.5 * BETA * x + x + 1 + noise)
    return RankAFT(np.minimum(failure, limit), failure <= limit, x)


def delayed_entry(x, error, noise):
    failure, entry = np.exp(BETA * x + error), np.exp(3 * x - 1 + noise)
    seen = failure > entry
    return RankAFT(failure[seen], None, x[seen], entry=entry[seen])


def histories(x, error, noise):
    """The covariate goes from -2 to x at a random time."""
    switch, baseline = np.exp(noise / 2 - 2.5), np.exp(error)
    spent = switch * np.exp(2 * BETA)
    later = np.flatnonzero(baseline > spent)
    failure = switch[later] + (baseline - spent)[later] * np.exp(BETA * x[later])
    return RankAFT(
        np.append(np.minimum(switch, baseline * np.exp(-2 * BETA)), failure),
        np.append(baseline <= spent, np.ones(len(later), bool)),
        np.append(np.full(N, -2), x[later]),
        entry=np.append(np.zeros(N), switch[later]),
        subjects=np.append(np.arange(N), later),
    )


def left_censored(x, error, noise):
    value, limit = np.exp(BETA * x + error), np.exp(3 * x - 1 + noise)
    return RankAFT.from_intervals(np.where(value < limit, 0, value), np.maximum(value, limit), x)


def intervals(x, error, noise):
    failure, visit = np.exp(BETA * x + error)[:3000], np.exp(2 * x + noise)[:3000]
    ends = np.where(failure < visit, (0 * visit, visit), (visit, visit + np.inf))
    return RankAFT.from_intervals(*ends, x[:3000])


@pytest.mark.parametrize(
    "build", [right_censored, delayed_entry, histories, left_censored, intervals]
)
def test_the_drift_is_the_derivative_of_the_distribution_in_the_coefficients(build):
    x, error, noise = stats.qmc.Sobol(3, seed=0).random(N).T  # far less noisy than random draws
    model = build(special.ndtri(x), special.logit(error) / 2, special.ndtri(noise))
    equation, points, step = model._equation, np.array([-0.5, 0, 0.5, 1]), 0.1
    distributions = equation.residuals.distributions(equation.to_core_units(BETA))
    law, error = distributions[0], distributions.error(0)
    centre = error.centre * equation.design.scales + equation.design.centres

    def log_survival(move):
        moved = model.residual_distribution(BETA + move)
        return np.log(moved.sf(points - centre * move) / moved.sf(-1 - centre * move))

    expected = (log_survival(step) - log_survival(-step)) / (2 * equation.to_core_units(step))
    ends = np.array([np.full(4, -1.0), points])
    functional = Functional(ends, [[-1], [1]] / law.sf(ends), None, law._measure(True))
    drift = error.plain.linearise(functional, error.drift.T)[1][0]
    assert np.abs(drift - expected).max() < 0.1 * np.abs(expected).max()

"""Small seeded slices of the studies behind docs/validation.md."""

from functools import partial

import numpy as np
import pytest

from validation import designs, limits, paper
from validation.replication import replicate


def test_table_1_is_reproduced_with_the_papers_order_of_efficiency():
    run = np.array(replicate(partial(paper.trial, 1), 150))
    omega = dict(zip(paper.SCORES, 10 * run[:, :, paper.OMEGA].mean(axis=0), strict=True))
    for name, values in omega.items():
        np.testing.assert_allclose(values, paper.published()[1, name][4], rtol=0.07)
    for better, worse in ("log-rank", "Wilcoxon"), ("Wilcoxon", "Gehan"), ("Gehan", "F(10, 1)"):
        assert (omega[better] < omega[worse]).all()


def test_all_three_kinds_of_interval_cover():
    # 300 intervals of each kind, so 0.035 is nearly three Monte Carlo errors.
    coverage = np.mean(replicate(partial(paper.interval_trial, "wilcoxon"), 150), axis=(0, 2))
    np.testing.assert_allclose(coverage[:3], 0.95, atol=0.035)


@pytest.mark.parametrize("design", ["fixed last day", "12 values"])
def test_the_tie_correction_keeps_the_size_of_the_score_test(design):
    corrected, uncorrected = np.mean(replicate(partial(limits.tied_trial, design), 1000), axis=0).T
    np.testing.assert_allclose(corrected, 0.05, atol=0.015)
    assert (uncorrected < corrected).all()


def test_under_cauchy_errors_the_cauchy_score_converges_and_beats_wilcoxon():
    errors, _, converged = np.transpose(replicate(limits.cauchy_trial, 200), (2, 1, 0, 3))
    assert converged.all()
    assert (np.mean(errors[1] ** 2, axis=0) < np.mean(errors[0] ** 2, axis=0)).all()


@pytest.mark.parametrize("design", designs.DESIGNS)
def test_intervals_cover_when_the_design_is_given_and_not_otherwise(design):
    wald, score, naive = np.mean(replicate(partial(designs.trial, design), 300), axis=(0, 2))
    assert 0.925 <= wald <= 0.97
    assert 0.925 <= score <= 0.97
    assert naive < 0.88


def test_the_false_discovery_rate_is_held():
    rate, power, _ = np.mean(replicate(partial(designs.discovery_trial, 200), 8), axis=0)
    assert rate < 0.15  # 0.1 and two Monte Carlo errors
    assert power > 0.6

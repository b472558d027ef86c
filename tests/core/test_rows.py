"""The core's passes over the covariates, against plain NumPy."""

import numpy as np
import pytest

from rankaft import _core


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("stops", [[700], [1, 3, 256, 300, 700]])
def test_reach_is_from_central_moments_within_strata(stops, weighted):
    rng = np.random.default_rng(0)
    stratum = np.searchsorted(stops, np.arange(700), "right")
    columns, axes = rng.exponential(size=(5, 700)) + 1e4 * stratum, rng.normal(size=(3, 5))
    weights = rng.uniform(1, 3, 700) if weighted else np.ones(700)
    expected = []
    for z in axes @ columns:
        z -= (np.bincount(stratum, weights * z) / np.bincount(stratum, weights))[stratum]
        expected.append(np.sqrt(weights @ z**4 / (weights @ z**2)))
    found = _core.reach(columns, weights if weighted else None, np.array(stops, np.int64), axes)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_column_that_varies_only_in_the_last_rows_clearly_varies():
    columns, stops = np.random.default_rng(0).normal(size=(2, 900)), np.array([900], np.int64)
    columns[1, :-1], censored = 0, np.zeros(900, np.int8)
    assert _core.clearly_vary(columns, censored, stops)
    censored[-1] = 1
    assert not _core.clearly_vary(columns, censored, stops)

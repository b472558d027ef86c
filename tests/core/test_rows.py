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

"""The correction for leverage when subjects have many events."""

import numpy as np
from numpy.testing import assert_allclose

from rankaft import RankAFT


def test_leverage_is_corrected_as_the_jackknife_does():
    # Two equal arms of m subjects, all followed to time 1, so that each has a leverage of 1/m.
    m, rng = 10, np.random.default_rng(0)
    edges = [np.r_[0, np.sort(rng.random(count)), 1] for count in rng.poisson(6, m)] * 2
    entry, time = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    subject = np.cumsum(entry == 0) - 1
    model = RankAFT(time, time < 1, subject // m, entry=entry, subjects=subject, recurrent=True)
    result = model.fit()
    plain = np.linalg.norm(np.bincount(subject, result.influence()[:, 0]))
    assert_allclose(result.se, plain * m / (m - 1), rtol=0.01)

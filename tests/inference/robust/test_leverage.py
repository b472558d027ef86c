"""The working linear model, against its definition in matrices of rows by rows."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg

from rankaft import RankAFT
from rankaft._inference.robust.variance import WorkingModel
from tests.helpers import assert_close

N = 120
ROWS = np.arange(N)
DESIGNS = {
    "rows": {"weights": np.ones(N)},
    "weights": {"weights": 1 + ROWS % 7},
    "clusters": {"clusters": ROWS * 7 % 13},
    "light and heavy clusters": {"clusters": np.maximum(ROWS, 20) // 2},
    "clusters smaller than x": {"clusters": ROWS * 2 // 3},
    "clusters in strata": {"clusters": ROWS // 6, "strata": ROWS // 24},
    "clusters across strata": {"clusters": ROWS // 8, "strata": ROWS % 3, "weights": 1 + ROWS % 2},
    "small strata": {"strata": ROWS // 4, "weights": np.ones(N)},
}


def data(seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.lognormal(size=N), ROWS // 6 % 2, rng.normal(size=N)])
    return np.exp(rng.normal(size=N)), rng.random(N) < 0.8, X


def working_model(time, event, X, **options):
    p = np.shape(X)[1]
    return WorkingModel(RankAFT(time, event, X, **options)._equation, np.zeros(p), np.eye(p))


def by_definition(model):
    """The corrected variance; and the covariance of all the corrected influences, whitened."""
    equation, design = model.equation, model.equation.design
    root = np.sqrt(equation.information(model.b))
    intercepts = np.eye(len(design.stops))[design.stratum_of_rows()] * root[:, None]
    x = design.columns.T * root[:, None]
    x -= intercepts @ linalg.lstsq(intercepts, x)[0]
    colour = linalg.sqrtm(x.T @ x)
    z = x @ linalg.inv(colour)
    regressors = np.hstack([z, intercepts])
    residual_maker = np.eye(N) - regressors @ linalg.pinv(regressors)
    weights = np.ones(N) if design.weights is None else design.weights
    influence = linalg.solve(colour, equation.influence(model.b) * weights)
    units = ROWS if design.units is None else design.units
    totals, loads = [], []
    for unit in np.unique(units):
        own = z * (units == unit)[:, None]
        values, vectors = linalg.eigh(own.T @ own)
        inverse_root = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])
        span = vectors[:, values > 1e-12]
        left = inverse_root.T @ own.T @ residual_maker @ own @ inverse_root
        share = np.square(linalg.orth(intercepts).T @ own).sum() / (values.sum() or 1)
        multiplier = span @ (linalg.inv(linalg.sqrtm(left)) if left.size else left) @ span.T
        multiplier += (np.eye(3) - span @ span.T) / np.sqrt(1 - share)
        totals.append(colour @ multiplier @ influence[:, units == unit].sum(axis=1))
        loads.append(multiplier @ (own.T * np.sqrt(weights)) @ residual_maker)
    totals = np.array(totals)
    return totals.T @ totals, np.einsum("jk,cki->cji", linalg.inv(colour), loads)


def df_by_definition(loads, contrasts):
    loads = contrasts @ loads
    loads = linalg.inv(linalg.sqrtm(np.einsum("csi,cti->st", loads, loads))) @ loads
    g = np.einsum("csi,dti->cdst", loads, loads)
    q = len(contrasts)
    return q * (q + 1) / (np.einsum("cdst,cdts->", g, g) + np.einsum("cdss,cdtt->", g, g))


@pytest.mark.parametrize("name", DESIGNS)
def test_the_variance_and_degrees_of_freedom_match_their_definitions(name):
    model = working_model(*data(), **DESIGNS[name])
    variance, loads = by_definition(model)
    # Units of little leverage take a series, which is exact only for single rows.
    tol = 1e-9 if model.equation.design.units is None else 0.005
    assert_close(model.variance() / np.abs(variance).max(), variance / np.abs(variance).max(), tol)
    contrasts = np.array([[1.0, 0, 0], [0, 1, 0], [1, -2, 0.5]])
    expected = [df_by_definition(loads, row[None]) for row in contrasts]
    np.testing.assert_allclose(model.df_of_rows(contrasts), expected, rtol=4 * tol)
    for several in contrasts[1:], contrasts:
        assert model.joint_df(several) == pytest.approx(df_by_definition(loads, several), 4 * tol)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_shortcut_for_large_data_is_near_the_exact_degrees_of_freedom(name):
    time, event, X = data()
    X[:, 0] = np.log(X[:, 0])
    model, axes = working_model(time, event, X, **DESIGNS[name]), np.eye(3)
    contrasts = model._on_psi(axes)
    shortcut, exact = model.satterthwaite.roughly(contrasts), model.satterthwaite.each(contrasts)
    np.testing.assert_allclose(shortcut, exact, rtol=0.2)
    assert model.satterthwaite.jointly_roughly(contrasts) == pytest.approx(
        model.joint_df(axes), 0.2
    )


def test_many_small_clusters_take_a_small_multiple_of_the_plain_fits_memory():
    rng, peaks = np.random.default_rng(0), []
    X, time = rng.normal(size=(1200, 100)), rng.lognormal(size=1200)
    for clusters in None, np.arange(1200) // 4:
        tracemalloc.start()
        result = RankAFT(time, None, X, clusters=clusters).fit()
        result.wald_test(), result.lack_of_fit()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


@pytest.mark.parametrize(("treated", "controls"), [(3, 37), (5, 5), (2, 8)])
def test_two_groups_of_equal_clusters_have_welchs_degrees_of_freedom(treated, controls):
    cluster = np.repeat(np.arange(treated + controls), 5)
    time = 1.0 + np.arange(len(cluster)) % 5  # so that all clusters bring the same information
    model = working_model(time, None, (cluster < treated)[:, None], clusters=cluster)
    variances = 1 / np.array([treated, controls])
    welch = variances.sum() ** 2 / (variances**2 / [treated - 1, controls - 1]).sum()
    assert model.df_of_rows(np.eye(1))[0] == pytest.approx(welch, 1e-3)


def test_matched_pairs_have_the_same_variance_as_rows_and_as_clusters():
    time, event, X = data()
    pairs = {"time": time, "event": event, "X": X[:, [0, 2]], "strata": ROWS // 2}
    as_rows, as_clusters = (
        working_model(**pairs, **options)
        for options in ({"weights": np.ones(N)}, {"clusters": ROWS // 2})
    )
    # A pair's leverage is shared by its two rows, and so is its influence.
    np.testing.assert_allclose(as_rows.variance(), as_clusters.variance(), rtol=1e-6)

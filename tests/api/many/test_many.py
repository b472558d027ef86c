import numpy as np
import pytest
from scipy import stats

import rankaft
from rankaft import RankAFT, fit_many


@pytest.fixture
def outcomes():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(80) % 2, rng.normal(size=80)])
    values = rng.logistic(size=(80, 24)) + X[:, :1] * np.linspace(0, 2, 24)
    return np.minimum(values, 1), values <= 1, X


def test_each_outcome_gets_its_single_fit_and_test(outcomes):
    y, event, X = outcomes
    options = {"log_time": False, "scores": "normal", "strata": np.arange(80) % 3}
    many = fit_many(y, event, X, hypothesis="x0", value=0.5, **options)
    for k in range(24):
        model = RankAFT(y[:, k], event[:, k], X, **options)
        single = model.fit()
        np.testing.assert_allclose([many.coef[k], many.se[k]], [single.coef, single.se], atol=1e-7)
        assert many.pvalues[k] == pytest.approx(model.score_test("x0", 0.5).pvalue)
    assert set(many.status) == {"converged"}
    np.testing.assert_allclose(many.qvalues, stats.false_discovery_control(many.pvalues))


@pytest.mark.parametrize("shape", [(80,), (80, 1), (80, 24)])
def test_an_offset_is_that_of_each_single_fit(outcomes, shape):
    y, event, X = outcomes
    offset, options = np.random.default_rng(1).normal(size=shape), {"strata": np.arange(80) % 3}
    many = fit_many(np.exp(y), event, X, offset=offset, **options)
    for k in 0, 23:
        own = np.broadcast_to(offset.reshape(80, -1), y.shape)[:, k]
        single = RankAFT(np.exp(y[:, k] - own), event[:, k], X, **options)
        np.testing.assert_allclose(many.coef[k], single.fit().coef, atol=1e-6)
        assert many.pvalues[k] == pytest.approx(single.score_test().pvalue)


def test_a_missing_offset_concerns_only_its_own_outcome(outcomes):
    y, event, X = outcomes
    offset = np.random.default_rng(1).normal(size=y.shape)
    offset[3, 0] = np.nan
    options = {"offset": offset, "log_time": False}
    assert fit_many(y, event, X, **options).status[:2].tolist() == ["missing_values", "converged"]
    dropped, kept = fit_many(y, event, X, missing="drop", **options), np.arange(80) != 3
    single = RankAFT((y - offset)[kept, 0], event[kept, 0], X[kept], log_time=False)
    assert dropped.pvalues[0] == pytest.approx(single.score_test().pvalue)


@pytest.mark.parametrize(
    ("offset", "message"),
    [
        (np.zeros(24), "offset"),
        (np.zeros((24, 80)), "times and offset must have the same shape"),
        (np.full((80, 24), -np.inf), "offset must be finite"),
        (np.append(np.nan, np.zeros(79)), "offset"),
    ],
)
def test_bad_offsets_are_refused(outcomes, offset, message):
    with pytest.raises(ValueError, match=message):
        fit_many(*outcomes, log_time=False, offset=offset)


def test_hopeless_outcomes_get_a_status_and_no_warning(outcomes):
    y, event, X = outcomes
    event[:, 0] = False
    event[:, 1] = np.arange(80) == y[:, 1].argmin()
    event[:, 2] &= X[:, 0] == 0
    y[0, 3], y[0, 4] = np.nan, np.inf
    y[:, 5], event[:, 5] = 1, True
    many = fit_many(y, event, X, log_time=False)
    assert many.status[:7].tolist() == [
        *("no_events", "too_few_events", "unbounded", "missing_values", "invalid_time"),
        *("no_se", "converged"),
    ]
    assert np.isnan(many.coef[:5]).sum(axis=1).tolist() == [2, 2, 1, 2, 2]
    assert np.isnan(many.qvalues[:7]).tolist() == [True, False, False, True, True, True, False]
    assert many.pvalues[2] < 1e-4


def test_each_outcome_can_drop_its_own_missing_rows(outcomes):
    y, event, X = outcomes
    y[:5, 1] = np.nan
    many = fit_many(y[:, :2], event[:, :2], X, log_time=False, missing="drop", scores="logrank")
    single = RankAFT(y[5:, 1], event[5:, 1], X[5:], log_time=False, scores="logrank").fit()
    assert np.abs((many.coef[1] - single.coef) / single.se).max() < 0.02


def test_frames_name_the_rows_of_the_table(outcomes):
    pd = pytest.importorskip("pandas")
    y, event = (pd.DataFrame(v[:, :2], columns=["otu1", "otu2"]) for v in outcomes[:2])
    many = fit_many(y, event, outcomes[2], names=["arm", "age"], log_time=False)
    assert many.to_frame().loc["otu2", "coef_age"] == many.coef[1, 1]
    with pytest.raises(ValueError, match="same columns in the same order"):
        fit_many(y, event[["otu2", "otu1"]], outcomes[2], log_time=False)


def test_faults_of_the_whole_batch_are_errors(outcomes):
    y, event, X = outcomes
    with pytest.raises(ValueError, match="log_time=False"):
        fit_many(y, event, X)
    with pytest.raises(ValueError, match="same shape"):
        fit_many(y, event[:, :3], X, log_time=False)
    with pytest.raises(ValueError, match="codes 1, 2"):
        fit_many(y, event + 1, X, log_time=False)
    with pytest.raises(ValueError, match="times has 24 rows and X has 80"):
        fit_many(y.T, event.T, X, log_time=False)


def test_a_dask_cluster_gives_the_serial_results(outcomes, model):
    distributed, joblib = pytest.importorskip("dask.distributed"), pytest.importorskip("joblib")

    def run(n_jobs):
        options = {"variance": rankaft.MonteCarlo(30), "rng": 0, "n_jobs": n_jobs}
        many = fit_many(*outcomes, log_time=False, **options)
        return many.se, many.pvalues, model.fit(**options | {"variance": rankaft.Bootstrap(40)}).cov

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = run(None)
        n_tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(n_tasks.values()) > 1
    for actual, expected in zip(remote, run(1), strict=True):
        np.testing.assert_array_equal(actual, expected)


def test_an_outcome_that_loses_its_clusters_says_so(outcomes):
    y, event, X = outcomes
    y[2:, 0] = y[8:, 1] = np.nan
    many = fit_many(y, event, X, log_time=False, missing="drop", clusters=np.arange(80) // 2)
    assert many.status[:3].tolist() == ["missing_values", "rough_se", "converged"]


def test_arrow_tables_and_nested_labels_name_the_outcomes(outcomes):
    pa, pd = pytest.importorskip("pyarrow"), pytest.importorskip("pandas")
    y, event, X = (outcomes[0][:, :2], outcomes[1][:, :2], outcomes[2])
    expected = fit_many(y, event, X, log_time=False).coef
    tables = (pa.table({"a": v[:, 0], "b": v[:, 1]}) for v in (y, event))
    many = fit_many(*tables, pa.table({"arm": X[:, 0], "age": X[:, 1]}), log_time=False)
    assert (many.outcomes, many.coef.tolist()) == (("a", "b"), expected.tolist())
    labels = pd.MultiIndex.from_tuples([("gut", 1), ("skin", 1)])
    frames = (pd.DataFrame(v, columns=labels) for v in (y, event))
    table = fit_many(*frames, X, log_time=False).to_frame()
    assert table.loc[("skin", 1), "coef_x1"] == expected[1, 1]


def test_an_outcome_that_overflows_does_not_take_its_neighbours_with_it(outcomes):
    y, event, X = outcomes
    expected = fit_many(y, event, X, log_time=False).coef
    y[:, 1] *= 1e-200
    y[0, 1] = 1e200
    with np.errstate(over="ignore"):
        many = fit_many(y, event, X, log_time=False)
    assert many.status[:3].tolist() == ["converged", "invalid_time", "converged"]
    np.testing.assert_allclose(many.coef[[0, 2]], expected[[0, 2]])


def test_tables_with_no_name_in_common_pair_by_position(outcomes):
    y, event, X = outcomes
    times = dict(zip(["T1", "T2", "T3"], y.T, strict=False))

    def fit(*names):
        return fit_many(times, dict(zip(names, event.T, strict=False)), X, log_time=False)

    many = fit("D1", "D2", "D3")
    assert many.outcomes == ("T1", "T2", "T3")
    single = [RankAFT(y[:, k], event[:, k], X, log_time=False).fit().coef for k in range(3)]
    np.testing.assert_allclose(many.coef, single)
    for names in ("T2", "T1", "T3"), ("t2", "t1", "t3"), ("T1", "D2", "D3"), ("D2", "D1", "D3"):
        with pytest.raises(ValueError, match="pass it as an array"):
            fit(*names)


@pytest.mark.parametrize("unused", ["covariate", "event", "count"])
@pytest.mark.filterwarnings("ignore:.*were dropped")
def test_a_zero_time_matters_only_in_a_row_that_is_used(unused):
    time, event, X = rankaft.simulate.draw(100, rng=0)
    expected = RankAFT(np.delete(time, 3), np.delete(event, 3), np.delete(X, 3, axis=0)).fit()
    time[3], event, counts = 0, event.astype(float), np.ones(100)
    with pytest.raises(ValueError, match=r"the first in 1 row \(3,"):
        fit_many(time[:, None], event[:, None], X)
    {"covariate": X, "event": event, "count": counts}[unused][3] = (
        0 if unused == "count" else np.nan
    )
    many = fit_many(time[:, None], event[:, None], X, counts=counts, missing="drop")
    assert (np.abs(many.coef[0] - expected.coef) < 0.05 * expected.se).all()

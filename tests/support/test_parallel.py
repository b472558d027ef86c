"""Threads, interruption and progress bars."""

import _thread
import operator
import signal
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT, _core
from rankaft._equations.scores import table as _score_table
from rankaft._estimation import frame as _frame
from rankaft._support.parallel import chunk_slices, thread_count


@pytest.fixture(scope="module")
def large():
    return RankAFT(*rankaft.simulate.draw(70_000, [1, -1, 0], rng=0))


@pytest.mark.parametrize("variance", ["huang", rankaft.MonteCarlo(20)])
def test_results_do_not_depend_on_n_jobs(large, variance):
    one, two = (large.fit(variance=variance, rng=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.coef.tolist(), one.cov.tolist()) == (two.coef.tolist(), two.cov.tolist())


def test_a_small_fit_gets_no_threads():
    assert thread_count(8, 200) == 1


def test_one_model_serves_several_threads_at_once(large):
    def use(k):
        beta = [k / 10, -1, 0]
        outputs = large.estimating_function(beta), large.estimating_covariance(beta)[0]
        return np.concatenate([*outputs, large.fit(start=beta).se]).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(use, range(12))) == [use(k) for k in range(12)]


@pytest.fixture
def ctrl_c_raises():
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c_raises")
@pytest.mark.parametrize("product", ["rows", "risk sets"])
def test_ctrl_c_ends_a_long_gram_product_inside_the_core(product):
    # With 4,000 rows only the risk sets' smaller blocks reach a check.
    n = {"rows": 6000, "risk sets": 4000}[product]
    columns = np.random.default_rng(0).normal(size=(400, n))
    ranker = _core.Ranker(columns[0], np.ones(n, dtype=bool), columns, None, np.int64([n]))
    survey = partial(ranker.survey, np.zeros((1, 400)), _score_table.WILCOXON.core, True, True)
    task = partial(_core.gram, columns) if product == "rows" else survey
    finished = []
    with pytest.raises(KeyboardInterrupt):
        # No Python code runs between the two calls, so only the core can notice the signal.
        finished.extend(map(operator.call, [_thread.interrupt_main, task]))
    assert len(finished) == 1


@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_ends_a_threaded_fit_and_leaves_the_model_usable(large, monkeypatch):
    expected, evaluate, calls = large.fit().coef.tolist(), _frame.Frames.g, []

    def interrupting(frames, points, needed=None):
        if points.shape[1] < 5000:
            return evaluate(frames, points, needed)
        # No Python code runs between the two calls, so only the core can notice the signal.
        b, equation = frames.point(points)[0], large._equation
        psi = partial(equation.kernel.psi, b, equation.score.core, 2)
        return calls.extend(map(operator.call, [_thread.interrupt_main, psi]))

    with monkeypatch.context() as patch:
        patch.setattr(_frame.Frames, "g", interrupting)
        with pytest.raises(KeyboardInterrupt):
            large.fit(variance=rankaft.MonteCarlo(5000), n_jobs=2)
    assert len(calls) == 1
    assert large.fit().coef.tolist() == expected


def test_progress_bars_show_only_when_asked(sample, model, capsys):
    pytest.importorskip("tqdm")
    for progress in False, True:
        model.fit(variance="huang", progress=progress)
        model.fit(variance=rankaft.Bootstrap(20), progress=progress)
        rankaft.fit_many(sample.time[:, None], None, sample.X, progress=progress)
        bars = capsys.readouterr().err
        for title in "Standard errors", "Bootstrap", "Outcomes":
            assert (f"{title}: 100%" in bars) == progress


def test_one_job_needs_no_joblib(sample, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert model.fit(variance=rankaft.Bootstrap(20), n_jobs=1).se.min() > 0
    assert rankaft.fit_many(sample.time[:, None], None, sample.X).se.min() > 0
    with pytest.raises(ImportError, match="pip install joblib"):
        model.fit(variance="bootstrap", n_jobs=2)


@pytest.mark.parametrize(("n_jobs", "configured"), [(6, 1), (None, 6)])
def test_each_of_joblibs_workers_gets_several_chunks(n_jobs, configured):
    with pytest.importorskip("joblib").parallel_config("threading", n_jobs=configured):
        assert len(chunk_slices(480, n_jobs)) == 4 * 6
        assert len(chunk_slices(480, 1)) == 4


def test_all_cores_get_as_many_chunks_as_their_number_would():
    cores = pytest.importorskip("joblib").cpu_count()
    assert chunk_slices(480, -1) == chunk_slices(480, cores)


@pytest.fixture(scope="module")
def dask_client():
    distributed = pytest.importorskip("dask.distributed")
    # Workers in this process start at once, and their tasks are pickled all the same.
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "scheduler_port": 0}
    settings |= {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=6, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("task", ["bootstrap", "outcomes"])
def test_all_of_a_dask_cluster_works_and_gives_the_serial_results(dask_client, sample, model, task):
    times = sample.time[:, None] * np.random.default_rng(0).lognormal(size=(200, 48))

    def run(n_jobs):
        if task == "outcomes":
            return rankaft.fit_many(times, None, sample.X, n_jobs=n_jobs).se
        return model.fit(variance=rankaft.Bootstrap(48), rng=0, n_jobs=n_jobs).cov

    def tasks_done():
        return dask_client.run(lambda dask_worker: dask_worker.state.executed_count)

    before = tasks_done()
    with pytest.importorskip("joblib").parallel_config(backend="dask"):
        remote = run(None)
    assert sum(count > before[worker] for worker, count in tasks_done().items()) == 6
    np.testing.assert_array_equal(remote, run(1))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_the_core_leaves_the_gil_off():
    script = "import sys, rankaft; sys.exit(sys._is_gil_enabled())"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("kind", ["right-censored", "entry", "intervals"])
def test_short_calls_from_many_threads_never_share_a_workspace(sample, kind):
    time, event, X = sample
    if kind == "intervals":
        model = RankAFT.from_intervals(time, np.where(event, 2 * time, np.inf), X)
    else:
        model = RankAFT(time, event, X, entry=time * (kind == "entry") * (X[:, 0] > 0) / 9)

    def use(k):
        beta = [k / 300, -1]
        return [*model.estimating_function(beta), *model.estimating_covariance(beta).ravel()]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(use, range(300))) == [use(k) for k in range(300)]

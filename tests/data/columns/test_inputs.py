"""What a model accepts, and how it refuses the rest."""

import subprocess
import sys

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT

TIME = np.array([5.0, 8, 2, 9, 4, 7, 3, 6, 11, 1])
EVENT = np.array([1, 0, 1, 1, 0, 1, 1, 1, 0, 1])
X = np.array([[0, 1, 0, 1, 1, 0, 0, 1, 1, 0], [3, 5, 2, 8, 1, 9, 4, 6, 2, 7]], dtype=float).T
ARM, AGE = X.T


def changed(values, row, value, dtype=float):
    values = np.array(values, dtype=dtype)
    values[row] = value
    return values


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.uint64),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.asfortranarray,
        np.ma.masked_array,
        read_only,
    ],
)
def test_every_kind_of_array_gives_the_same_fit(convert):
    fit = RankAFT(convert(TIME), convert(EVENT), convert(X)).fit()
    assert fit.coef.tolist() == RankAFT(TIME, EVENT, X).fit().coef.tolist()


@pytest.mark.parametrize("log_time", [True, False])
def test_the_callers_arrays_are_neither_changed_nor_relied_on(log_time):
    inputs = {"time": TIME, "event": EVENT == 1, "X": X, "weights": AGE, "counts": AGE}
    inputs |= {"strata": np.arange(10) // 5}
    given = {name: np.array(values, order="F") for name, values in inputs.items()}
    model = RankAFT(**given, log_time=log_time)
    before = model.estimating_function([0.1, 0.2])
    for name, values in given.items():
        np.testing.assert_array_equal(values, inputs[name])
        values[...] = 0
    assert model.estimating_function([0.1, 0.2]).tolist() == before.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": TIME[:9]}, "time has 9 rows and event has 10"),
        ({"X": X[:4]}, "time has 10 rows and X has 4"),
        ({"X": {"a": ARM, "b": AGE[:3]}}, "'a'.*10 rows.*'b'.*3"),
        ({"time": [], "event": [], "X": np.empty((0, 2))}, "no rows"),
        ({"X": np.empty((10, 0))}, "no columns"),
        ({"event": EVENT * 0}, "no events"),
        ({"event": np.arange(10) < 2}, "too few events: 2 covariates need at least 3"),
        ({"time": changed(TIME, 3, np.nan)}, r'time in 1 row \(3,.*missing="drop"'),
        ({"event": changed(EVENT, 4, None, object)}, r"event in 1 row \(4,"),
        ({"X": changed(X, (2, 1), np.nan)}, r"column 'x1' of X in 1 row \(2,"),
        ({"X": np.ma.masked_equal(X, 9)}, r"column 'x1' of X in 1 row \(5,"),
        ({"time": changed(TIME, 1, np.inf), "missing": "drop"}, r"time must be finite.*\(1,"),
        ({"X": changed(X, (0, 0), -np.inf)}, "column 'x0' of X must be finite"),
        ({"time": changed(TIME, [1, 7], 0)}, r"positive.*2 rows \(1, 7,.*log_time=False"),
        ({"event": EVENT + 1}, "codes 1, 2.*status == 2"),
        ({"event": EVENT / 2}, "codes 0, 0.5"),
        ({"event": np.where(EVENT, "dead", "alive")}, "event must be numeric.*'dead'"),
        ({"X": {"one": np.ones(10), "age": AGE}}, "'one' of X is constant.*intercept"),
        ({"X": {"a": ARM, "b": 1 - ARM, "age": AGE}}, "'a', 'b' of X are collinear.*reference"),
        ({"X": {"age": AGE, "months": 12 * AGE + 0.1}}, "'age', 'months' of X are collinear"),
        ({"X": {"sex": ["m", "f"] * 5}}, "'sex' of X must be numeric.*from_formula"),
        ({"X": changed(X, (6, 1), "n/a", object)}, r"'x1'.*'n/a' in 1 row \(6,"),
        ({"X": X * 1j}, "must be numeric.*complex"),
        ({"time": TIME.astype("timedelta64[D]")}, "Convert durations"),
        ({"time": X}, "one value for each row"),
        ({"names": ["a"]}, "names has 1 entries, but X has 2"),
        ({"names": ["a", "a"]}, "distinct"),
        ({"missing": "omit"}, "missing must be one of"),
        ({"log_time": "no"}, "True or False"),
        ({"weights": changed(AGE, 2, -1)}, r"weights must not be negative.*\(2,"),
        ({"weights": changed(AGE, 2, np.nan)}, r"weights in 1 row \(2,"),
        ({"weights": AGE[:5]}, "weights has 5"),
        ({"weights": AGE * 0}, "No rows are left"),
        ({"weights": changed(AGE, 2, 1e-200)}, "100 orders of magnitude"),
        ({"counts": AGE * 2**52}, "counts must add up to at most"),
        ({"counts": AGE / 2}, "whole numbers.*weights="),
        ({"clusters": changed(ARM, 8, None, object)}, r"clusters in 1 row \(8,"),
        ({"clusters": ["a"] * 10}, "single label"),
        ({"strata": ARM[:9]}, "strata has 9"),
        ({"strata": "site"}, "from_formula"),
        ({"strata": ARM}, "'x0' of X is constant within strata"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RankAFT(**{"time": TIME, "event": EVENT, "X": X, **change})


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "newton"},
        {"tol": 0},
        {"max_iter": 0.5},
        {"n_jobs": 0},
        {"start": [1]},
        {"constraint": "x0"},
    ],
)
def test_a_bad_option_of_fit_is_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        RankAFT(TIME, EVENT, X).fit(**options)


def test_dropping_keeps_every_input_aligned_and_reports_the_count(sample):
    rng = np.random.default_rng(0)
    inputs = {"time": sample.time, "event": sample.event * 1.0, "X": sample.X}
    inputs |= {"weights": rng.uniform(1, 2, 200), "counts": rng.integers(1, 3, 200) * 1.0}
    inputs |= {"clusters": np.arange(200.0) // 2, "strata": np.arange(200.0) % 3}
    holed = {name: changed(v, row, np.nan) for row, (name, v) in enumerate(inputs.items())}
    result = RankAFT(**holed, missing="drop").fit()
    expected = RankAFT(**{name: values[7:] for name, values in inputs.items()}).fit()
    np.testing.assert_allclose([result.coef, result.se], [expected.coef, expected.se])
    np.testing.assert_allclose(
        result.residuals, np.log(sample.time[7:]) - sample.X[7:] @ result.coef
    )
    assert result.model.rows_used.tolist() == list(range(7, 200))
    assert "7 rows dropped" in result.summary()


def test_frames_keep_their_names_and_take_nullable_and_boolean_columns():
    pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
    table = {"arm": [*(ARM == 1).tolist(), None], "age": [*AGE.astype(int).tolist(), 3]}
    expected = RankAFT(TIME, EVENT, X).fit().coef.tolist()
    for frame in pd.DataFrame(table).convert_dtypes(), pl.DataFrame(table):
        result = RankAFT([*TIME, 1], [*EVENT, 1], frame, missing="drop").fit()
        assert (result.names, result.n_dropped) == (("arm", "age"), 1)
        assert result.coef.tolist() == expected


def test_conflicting_indexes_are_refused_and_a_filtered_frame_works(veteran):
    older = veteran[veteran.age > 50]
    assert RankAFT(older.time, older.status, older[["karno"]]).n_obs == len(older)
    with pytest.raises(ValueError, match="different indexes"):
        RankAFT(older.time.sort_values(), older.status, older[["karno"]])
    with pytest.raises(ValueError, match="different indexes"):
        RankAFT(older.time, older.status, older.karno, strata=older.celltype[::-1])


def test_numeric_categories_are_not_taken_for_numbers(veteran):
    with pytest.raises(TypeError, match="is categorical"):
        RankAFT(veteran.time, veteran.status, veteran[["karno"]].astype("category"))


PAST_THE_LIMITS = """
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import numpy as np, rankaft
rankaft.RankAFT.from_formula("y ~ x", {"y": [1, 2, 3], "x": [0, 1, 0]})
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
n = 100_000
for make in (
    lambda: rankaft.RankAFT(np.broadcast_to(1.0, 10**9 + 1), None, np.broadcast_to(1.0, 10**9 + 1)),
    lambda: rankaft.RankAFT(np.ones(n), None, np.broadcast_to(1.0, (n, 20_000))),
    lambda: rankaft.RankAFT.from_formula("y ~ C(id)", {"y": np.ones(n), "id": np.arange(n)}),
):
    try:
        make()
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set as on Linux")
def test_data_past_the_limits_are_refused_under_a_memory_cap():
    pytest.importorskip("formulaic")
    run = subprocess.run([sys.executable, "-c", PAST_THE_LIMITS], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    rows, columns, levels = run.stdout.splitlines()
    assert "the limit is 1,000,000,000" in rows
    assert "20,000 columns, but the limit is 1,000" in columns
    assert "C(id) would expand to 99,999 columns" in levels


def test_any_byte_that_is_not_zero_is_a_true_event():
    odd, usual = (RankAFT(TIME, (EVENT * b).astype(np.uint8).view(bool), X) for b in (254, 1))
    assert odd.imputed_ranks([0, 0]).tolist() == usual.imputed_ranks([0, 0]).tolist()


@pytest.mark.parametrize("censored", [False, True])
def test_the_remedies_for_a_zero_time_suit_the_row_and_the_route(censored):
    time, event, X = rankaft.simulate.draw(50, rng=0)
    time[3], event[3] = 0, not censored
    for route, takes_rounding in (RankAFT, True), (rankaft.penalized_path, False):
        with pytest.raises(ValueError, match=r"must be positive.*\(3,") as error:
            route(time, event, X)
        assert ("rounded_to" in str(error.value)) == takes_rounding
        assert ("can be left out" in str(error.value)) == censored

"""Cross-validation, predictions and input of a penalised path."""

import pickle
import tracemalloc

import numpy as np
import pytest

from rankaft import ConvergenceWarning, penalized_path, self_consistent, simulate
from rankaft._penalized import descent as penalized_descent
from rankaft._penalized.loss import GehanLoss
from rankaft._penalized.validation import deal_folds
from tests.helpers import assert_close
from validation.penalized import draw

DATA = TIME, EVENT, X = draw(80, 20)


@pytest.fixture(scope="module")
def path():
    return penalized_path(*DATA, n_alphas=10, alpha_min_ratio=0.01, cv=4)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_the_held_out_loss_is_that_of_separate_fits_to_the_other_folds(l1_ratio):
    folds, weights = np.array(list("abc"))[np.arange(80) % 3], 1 + np.arange(80) % 2
    columns = np.column_stack([X, folds == "a"])  # constant without fold a
    options = {"alphas": [0.1, 0.02], "l1_ratio": l1_ratio, "tol": 1e-6}
    path = penalized_path(TIME, EVENT, columns, cv=folds, weights=weights, **options)
    centred, e = columns - np.average(columns, axis=0, weights=weights), np.empty((2, 80))
    for fold in "abc":
        rest = folds != fold
        fit = penalized_path(
            TIME[rest], EVENT[rest], columns[rest], weights=weights[rest], **options
        )
        e[:, ~rest] = np.log(TIME[~rest]) - fit.coef @ centred[~rest].T
    pairs = np.maximum(e[:, None, :] - e[:, :, None], 0)
    assert_close(path.cv_loss, (pairs @ weights) @ (weights * EVENT) / weights.sum() ** 2, 1e-5)


def test_the_standard_error_is_the_spread_of_the_loss_over_samples_with_so_many_events():
    rng, event = np.random.default_rng(0), np.arange(60) < 30
    paths = [
        penalized_path(np.exp(rng.normal(size=60)), event, X[:60, :1], alphas=9, cv=2)
        for _ in range(150)
    ]
    spread = np.std([path.cv_loss for path in paths], ddof=1)
    # The spread of 150 values is known to 6%.
    assert np.mean([path.cv_se for path in paths]) == pytest.approx(spread, rel=0.15)


def test_the_two_choices_follow_their_rules(path):
    best = path.cv_loss.argmin()
    assert path.best_alpha == path.alphas[best]
    within = path.alphas[path.cv_loss <= path.cv_loss[best] + path.cv_se[best]]
    assert path.alphas[0] > path.one_se_alpha == within.max() > path.best_alpha
    assert (path.coef_at() == path.coef[best]).all()


def test_folds_share_out_the_events_and_the_rows():
    event, ones = np.arange(80) < 11, np.ones(80)
    loss = GehanLoss.standardising(TIME, event, X.T.copy(), ones, ones)[0]
    folds = deal_folds(loss, 5, np.random.default_rng(0))
    assert sorted(np.bincount(folds[event])) == [2, 2, 2, 2, 3]
    assert np.bincount(folds).tolist() == [16] * 5


def test_the_folds_do_not_depend_on_the_order_of_rows_with_tied_times():
    time, event, X = draw(80, 6)
    data, order = (np.ceil(time), event, X > 0), np.random.default_rng(0).permutation(80)
    first, second = (
        penalized_path(*(values[rows] for values in data), alphas=[0.1, 0.03], cv=4).cv_loss
        for rows in (slice(None), order)
    )
    np.testing.assert_allclose(first, second, rtol=1e-3)


def test_the_seed_decides_the_folds_and_the_threads_decide_nothing():
    data, options = draw(60, 500), {"alphas": [0.3, 0.15], "cv": 3}
    one, two, other = (
        penalized_path(*data, **options, **more).cv_loss
        for more in ({"n_jobs": 1}, {"n_jobs": 2}, {"rng": 1})
    )
    assert (one == two).all()
    assert one[1] != other[1]


def test_progress_counts_every_step_of_every_fold(capsys):
    pytest.importorskip("tqdm")
    penalized_path(*DATA, alphas=[0.2, 0.1], cv=3, progress=True)
    assert "8/8" in capsys.readouterr().err


def test_an_interruption_stops_all_the_folds(monkeypatch):
    calls, minimise = [], penalized_descent.Descent.minimise

    def interrupted(self, *args, **options):
        calls.append(self)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return minimise(self, *args, **options)

    monkeypatch.setattr(penalized_descent.Descent, "minimise", interrupted)
    with pytest.raises(KeyboardInterrupt):
        penalized_path(*draw(60, 500), cv=5, n_jobs=2)
    assert len(calls) < 49  # not even one path was finished


def test_a_default_path_that_stops_too_soon_says_so():
    with pytest.warns(ConvergenceWarning, match="alpha_min_ratio below 0.6"):
        penalized_path(TIME**0.2 * np.exp(X[:, 1]), EVENT, X, n_alphas=2, alpha_min_ratio=0.6, cv=3)


def test_predictions_shift_the_residuals_distribution(path):
    alpha, coef, new = path.alphas[4], path.coef[4], X[:5] / 2
    law = self_consistent(np.log(TIME) - X @ coef, EVENT)
    assert_close(path.residual_distribution(alpha).values, law.values)
    assert_close(path.predict_median(new, alpha=alpha), np.exp(new @ coef + law.quantile(0.5)))
    quantiles = np.exp((new @ coef)[:, None] + law.quantile([0.1, 0.3]))
    assert_close(path.predict_quantile(new, [0.1, 0.3], alpha=alpha), quantiles)
    early, late = (law.sf(np.log(t) - new @ coef) for t in (0.4, 0.9))
    assert_close(path.predict_survival(new, 0.9, alpha=alpha), late)
    assert_close(path.predict_survival(new, 0.9, alpha=alpha, given=0.4), late / early)
    area = path.predict_survival(new, (np.arange(4000) + 0.5) / 4000, alpha=alpha).mean(axis=1)
    assert_close(path.predict_restricted_mean(new, 1, alpha=alpha), area, 1 / 4000)


def test_the_training_loss_is_the_sum_over_pairs(path):
    e = np.log(TIME) - path.coef @ X.T
    assert_close(path.loss, np.maximum(e[:, None] - e[:, EVENT, None], 0).sum(axis=(1, 2)) / 80**2)


def test_an_alpha_between_the_steps_is_fitted(path):
    for alpha in 0.05, 0.06, 0.05:
        assert_close(path.coef_at(alpha), penalized_path(*DATA, alphas=alpha).coef_at())
    assert not path.coef_at(100).any()


def test_a_path_survives_pickling_and_leaves_its_input_alone():
    columns = np.asfortranarray(X)
    path = penalized_path(TIME, EVENT, columns, alphas=[0.02, 0.1])
    assert (columns == X).all()
    assert path.alphas.tolist() == [0.1, 0.02]
    copy = pickle.loads(pickle.dumps(path))
    assert (copy.predict_median(X, alpha=0.03) == path.predict_median(X, alpha=0.03)).all()


def test_tables_go_by_name(path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(X).add_prefix("gene ")
    named = penalized_path(TIME, EVENT, frame, alphas=0.2, penalty_factor={"gene 3": 0})
    plain = penalized_path(*DATA, alphas=0.2, penalty_factor=np.arange(20) != 3)
    assert named.to_frame().loc[0.2, "gene 3"] == plain.coef[0, 3] != 0
    assert (named.predict_median(frame.iloc[:, ::-1]) == plain.predict_median(X)).all()


def test_dropped_rows_leave_their_folds_too():
    holed, folds = X.copy(), np.arange(80) % 3
    holed[:7, 4] = np.nan
    dropped = penalized_path(TIME, EVENT, holed, alphas=0.1, cv=folds, missing="drop")
    kept = penalized_path(TIME[7:], EVENT[7:], X[7:], alphas=0.1, cv=folds[7:])
    assert dropped.cv_loss == kept.cv_loss
    assert (dropped.n_obs, dropped.n_dropped) == (73, 7)


def test_the_printed_path_marks_both_choices(path):
    rows = {line.split("  ")[-1]: line.split() for line in repr(path).splitlines()}
    assert float(rows["best"][0]) == pytest.approx(path.best_alpha, rel=1e-3)
    assert int(rows["one SE"][1]) == np.count_nonzero(path.coef_at(path.one_se_alpha))


def test_a_hundred_thousand_columns_are_taken_and_one_more_is_refused():
    wide = np.random.default_rng(0).random((12, 100_000))
    wide[:, 77_777] = np.arange(12)
    path = penalized_path(np.exp(np.arange(12)), None, wide, alphas=0.2)
    assert np.abs(path.coef_at() * path.column_sd).argmax() == 77_777
    assert path.predict_median(wide[:2]).shape == (2,)
    too_wide = np.broadcast_to(0.0, (10**6, 100_001))  # a copy would take 800 GB
    with pytest.raises(ValueError, match="100,001 columns, but the limit is 100,000"):
        penalized_path(np.ones(10**6), None, too_wide)


@pytest.mark.parametrize(("n", "p", "l1_ratio"), [(5000, 100, 1), (100, 5000, 1), (100, 5000, 0)])
def test_cross_validation_takes_under_four_times_the_data(n, p, l1_ratio):
    data = draw(n, p)
    tracemalloc.start()
    penalized_path(*data, l1_ratio=l1_ratio, alphas=[0.1], cv=2, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * data[2].nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": [0.1, 0]}, 'must be positive, but include 0. For no penalty.*"gehan"'),
        ({"alphas": 1e308, "l1_ratio": 0}, "alphas must be between"),
        ({"alphas": []}, "one or more numbers"),
        ({"alphas": [np.nan]}, "alphas must be finite"),
        ({"alphas": 0.1, "alpha_min_ratio": 0.1}, "Leave out it or alphas"),
        ({"alpha_min_ratio": 1}, "between 0 and 1"),
        ({"n_alphas": 10**9}, "at most 10,000 alphas"),
        ({"l1_ratio": 1.5}, r"from 0 \(ridge\) to 1"),
        ({"l1_ratio": "lasso"}, "must be a number"),
        ({"penalty_factor": [1, 0]}, "each of the 20 covariates"),
        ({"penalty_factor": {"x3": -1}}, "is -1 for 'x3'"),
        ({"penalty_factor": {"x3": np.nan}}, "is nan for 'x3'"),
        ({"penalty_factor": {"X3": 0}}, "Did you mean 'x3'"),
        ({"penalty_factor": 0, "event": np.arange(80) < 9}, "20 columns unpenalised.* 9 events"),
        ({"cv": 1}, "at least 2"),
        ({"cv": True}, "whole number"),
        ({"cv": 5, "event": np.arange(80) < 3}, "an event for each fold"),
        ({"cv": [0, 1]}, "same length"),
        ({"cv": EVENT}, "events in at least two folds"),
        ({"cv": [None] + [0, 1] * 39 + [1]}, "missing in 1 row"),
        ({"event": np.zeros(80)}, "no events"),
        ({"time": TIME - 1}, "must be positive"),
        ({"X": np.where(X > 3, np.nan, X)}, 'missing="drop"'),
        ({"weights": -np.ones(80)}, "must not be negative"),
        ({"tol": 0}, "tol must be between"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        penalized_path(**{"time": TIME, "event": EVENT, "X": X, **options})


def test_bad_predictions_are_refused_by_name(path):
    with pytest.raises(ValueError, match="Say which penalty"):
        penalized_path(*DATA, n_alphas=2).predict_median(X)
    with pytest.raises(ValueError, match="alpha must be between 0 and"):
        path.predict_median(X, alpha=0)
    with pytest.raises(ValueError, match="'x2' of X is missing or infinite in 1 row"):
        path.predict_median(np.where(np.arange(20) == 2, np.nan, 0))


def test_predictions_beyond_the_last_time_are_marked():
    time, event, X = simulate.draw(80, [1, -1], censoring=5.0, errors="normal", rng=0)
    path = penalized_path(time, event, X, alphas=[0.01])
    medians = path.predict_median([[0, 0], [0, -4]], alpha=0.01)
    assert medians.extrapolated.tolist() == (medians > 5).tolist() == [False, True]
    survival = path.predict_survival([[0, -2]], [5, 6], alpha=0.01)
    assert survival.extrapolated.tolist() == [[False, True]]

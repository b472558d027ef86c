"""Penalised fits against the linear programme, a general minimiser and identities."""

import numpy as np
import pytest
from scipy.optimize import minimize

from rankaft import ConvergenceWarning, RankAFT, UnboundedWarning, penalized_path
from tests.helpers import assert_close
from validation.penalized import DESIGNS, draw, least_objective, objective, scaled

PROMISE = 1e-3


@pytest.mark.parametrize("name", DESIGNS)
def test_the_lasso_is_within_a_thousandth_of_the_linear_programme(name):
    design, n_free = DESIGNS[name]
    data = design(100)
    factors = np.random.default_rng(0).uniform(0.5, 2, data[2].shape[1])
    factors[:n_free] = 0
    path = penalized_path(*data, penalty_factor=factors, n_alphas=4, alpha_min_ratio=0.01)
    for alpha, coef in zip(path.alphas, path.coef, strict=True):
        excess = (
            objective(data, coef, alpha, 1, factors) / least_objective(data, alpha, factors) - 1
        )
        assert -1e-7 < excess < PROMISE


def test_a_finer_tolerance_is_met():
    data = draw(30, 40)
    (coef,) = penalized_path(*data, alphas=0.08, tol=1e-6).coef
    assert objective(data, coef, 0.08) == pytest.approx(least_objective(data, 0.08), rel=1e-6)


def lower_bound(data, alpha, l1_ratio, factors):
    """The elastic net's dual, maximised over a share in [0, 1] for each pair."""
    time, event, X = data
    n, y, Z = len(time), np.log(time), scaled(X)
    lower, upper = np.nonzero(event[:, None] & ~np.eye(n, dtype=bool))
    gaps, moves = (y[upper] - y[lower]) / n**2, (Z[upper] - Z[lower]) / n**2

    def negative_dual(shares):
        pulls = shares @ moves
        beyond = np.sign(pulls) * np.maximum(np.abs(pulls) - alpha * l1_ratio * factors, 0)
        beta = beyond / (alpha * (1 - l1_ratio) * factors)
        return n**2 * (beyond @ beta / 2 - shares @ gaps), n**2 * (moves @ beta - gaps)

    bounds, options = [(0, 1)] * len(gaps), {"ftol": 1e-10, "gtol": 0}
    found = minimize(negative_dual, 1.0 * (gaps > 0), jac=True, bounds=bounds, options=options)
    return -found.fun / n**2


@pytest.mark.parametrize(("l1_ratio", "p"), [(0.5, 30), (0, 6), (0, 30), (0, 120)])
@pytest.mark.parametrize("alpha", [0.3, 0.03])
def test_the_elastic_net_and_ridge_are_within_a_thousandth_of_their_duals(l1_ratio, p, alpha):
    data, factors = draw(20, p), np.linspace(0.5, 2, p)
    (coef,) = penalized_path(*data, alphas=alpha, l1_ratio=l1_ratio, penalty_factor=factors).coef
    bound = lower_bound(data, alpha, l1_ratio, factors)
    assert 0 <= objective(data, coef, alpha, l1_ratio, factors) / bound - 1 < PROMISE


def test_a_wide_ridge_is_the_limit_of_the_elastic_net_with_unpenalised_columns_too():
    data, factors = draw(25, 150), np.append([0, 0, np.inf], np.linspace(1, 3, 147))
    ridge, net = (
        penalized_path(*data, alphas=[10, 1], l1_ratio=ratio, penalty_factor=factors, tol=1e-5).coef
        for ratio in (0, 1e-9)
    )
    assert_close(ridge, net, 1e-4)
    assert not ridge[:, 2].any()


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
def test_a_vanishing_penalty_gives_the_gehan_fit(sample, l1_ratio):
    fit = RankAFT(*sample, scores="gehan").fit()
    (coef,) = penalized_path(*sample, alphas=1e-10, l1_ratio=l1_ratio).coef
    assert np.abs((coef - fit.coef) / fit.se).max() < 0.02


def test_a_vanishing_lasso_on_wide_data_passes_through_the_events():
    data = draw(30, 60)
    path = penalized_path(*data, alphas=[1e-3, 1e-12])
    assert path.loss[1] < 1e-9
    # Beyond that point the objective is alpha times the least size of coefficients that do so.
    size = np.abs(path.coef[1] * path.column_sd).sum()
    assert size == pytest.approx(least_objective(data, 1e-3) / 1e-3, rel=0.01)


@pytest.mark.parametrize("step", [0, 0.2, 1.5])
@pytest.mark.parametrize("n_free", [0, 2])
def test_the_path_starts_at_the_least_alpha_that_zeroes_the_coefficients(step, n_free):
    time, event, X = draw(30, 20, 3, step=step)
    X[:, 0] = X[:, 0] > 0
    data, factors = (time, event, X), np.append(np.zeros(n_free), np.linspace(1, 2, 20 - n_free))
    path = penalized_path(*data, penalty_factor=factors, n_alphas=2, alpha_min_ratio=0.99)
    assert not path.coef[0, n_free:].any()
    assert path.coef[1, n_free:].any()
    null, first, below = (least_objective(data, k * path.alphas[0], factors) for k in (9, 1, 0.999))
    assert objective(data, path.coef[0], 0) == pytest.approx(null, rel=1e-6)
    assert first == pytest.approx(null, rel=1e-10)
    assert below < null * (1 - 1e-9)


def test_the_elastic_nets_start_is_the_lassos_over_l1_ratio():
    lasso, net = (penalized_path(*draw(30, 20), l1_ratio=r, n_alphas=1).alphas for r in (1, 0.25))
    assert net == pytest.approx(4 * lasso)


@pytest.mark.parametrize("l1_ratio", [0, 1e-4, 0.5])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_default_path_runs_from_almost_no_fit_to_almost_the_whole(l1_ratio, unit):
    time, event, X = draw(80, 5)
    path = penalized_path(
        unit * np.log(time), event, X, l1_ratio=l1_ratio, log_time=False, n_alphas=2
    )
    coef = path.coef / unit
    assert np.std(X @ coef[0]) < 0.02 * np.std(np.log(time))
    assert_close(coef[-1], RankAFT(time, event, X, scores="gehan").fit().coef, 0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_start_is_right_where_an_unpenalised_fit_is_not_unique(seed):
    time, event, X = draw(12, 15, seed)
    data, factors = (time, event, 1.0 * (X > 0)), np.arange(15) > 0
    path = penalized_path(*data, penalty_factor=factors, n_alphas=1)
    least = least_objective(data, path.alphas[0], factors)
    assert objective(data, path.coef[0], 0) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("l1_ratio", [1, 0.3, 0])
def test_units_origins_and_order_change_nothing(l1_ratio):
    time, event, X = draw(50, 70)
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(50), rng.permutation(70)
    units = 10.0 ** rng.integers(-200, 200, 70) * rng.choice([-1, 1], 70)
    options = {"l1_ratio": l1_ratio, "n_alphas": 5, "alpha_min_ratio": 0.3, "cv": 3}
    first = penalized_path(time, event, X, **options)
    moved = ((X + 1000) * units)[rows][:, columns]
    second = penalized_path(86400 * time[rows], event[rows], moved, **options)
    assert_close(second.alphas, first.alphas)
    assert_close(second.coef * units[columns], first.coef[:, columns], 1e-5)
    assert_close(second.cv_loss, first.cv_loss, 1e-5)
    assert ((second.coef == 0) == (first.coef[:, columns] == 0)).all()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_lasso_scales_with_the_response(unit):
    time, event, X = draw(40, 10)
    first = penalized_path(time, event, X, n_alphas=4)
    second = penalized_path(unit * np.log(time), event, X, n_alphas=4, log_time=False)
    assert_close(second.coef / unit, first.coef, 1e-6)


def test_an_outlier_does_not_loosen_the_fit():
    time, event, X = draw(40, 10)
    fits = [
        penalized_path(np.append(far, np.log(time[1:])), event, X, alphas=0.02, log_time=False).coef
        for far in (100, 1e9)
    ]
    assert_close(*fits, 1e-3)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_counts_are_repeated_rows(l1_ratio):
    time, event, X = draw(30, 12)
    counts = np.arange(30) % 4
    rows, options = np.repeat(np.arange(30), counts), {"l1_ratio": l1_ratio, "n_alphas": 4}
    counted = penalized_path(time, event, X, counts=counts, **options)
    repeated = penalized_path(time[rows], event[rows], X[rows], **options)
    assert_close(counted.alphas, repeated.alphas)
    assert_close(counted.coef, repeated.coef, 1e-6)
    assert_close(counted.predict_median(X, alpha=0.1), repeated.predict_median(X, alpha=0.1), 1e-6)
    assert (counted.n_obs, counted.n_events) == (len(rows), event[rows].sum())


def test_weights_are_counts_but_for_the_divisor_of_the_standard_deviation():
    data, counts = draw(30, 12), 1 + np.arange(30) % 3
    weighted = penalized_path(*data, weights=1e-7 * counts, n_alphas=4)
    counted = penalized_path(*data, counts=counts, n_alphas=4)
    assert_close(weighted.alphas * np.sqrt(30 / 29), counted.alphas * np.sqrt(60 / 59))
    assert_close(weighted.coef, counted.coef, 1e-6)


def test_constant_columns_get_zero_and_duplicates_share_a_coefficient():
    time, event, X = draw(40, 6)
    constants = np.column_stack([np.zeros(40), np.where(event, 0.3, 0.1 + 0.2)])
    factors = np.append(np.ones(7), [0, 1])
    wide = np.column_stack([X, X[:, 0], constants])
    plain = penalized_path(time, event, X, n_alphas=4).coef
    coef = penalized_path(time, event, wide, n_alphas=4, penalty_factor=factors).coef
    assert not coef[:, 7:].any()
    assert (coef[:, 0] == coef[:, 6]).all()
    assert_close(coef[:, :6] * [2, 1, 1, 1, 1, 1], plain, 1e-6)


@pytest.mark.parametrize("l1_ratio", [1, 0])
@pytest.mark.parametrize("constant", ["time", "X"])
def test_data_with_nothing_to_explain_give_zeros(constant, l1_ratio):
    data = {"time": np.arange(1.0, 21), "event": None, "X": draw(20, 90)[2]}
    data[constant] = np.ones_like(data[constant])
    path = penalized_path(**data, l1_ratio=l1_ratio, n_alphas=3, cv=2)
    assert not path.coef.any()
    assert (path.alphas > 0).all()


def test_with_no_column_penalised_every_step_is_the_gehan_fit(sample):
    fit = RankAFT(*sample, scores="gehan").fit()
    coef = penalized_path(*sample, penalty_factor=0, n_alphas=2).coef
    assert np.abs((coef - fit.coef) / fit.se).max() < 0.005


def test_an_unpenalised_group_without_events_is_reported():
    time, event, X = draw(40, 6)
    X[:, 2] = ~event & (X[:, 2] > 0)
    with pytest.warns(UnboundedWarning, match="unpenalised 'x2', as when"):
        penalized_path(time, event, X, penalty_factor={"x1": 0, "x2": 0}, n_alphas=2)


def test_steps_that_have_not_converged_are_reported():
    with pytest.warns(ConvergenceWarning, match=r"did not converge at 1 step .*= 0.01\)"):
        path = penalized_path(*draw(40, 80), alphas=[5, 0.01], max_iter=3)
    assert path.converged.tolist() == [True, False]
    assert "did not converge" in repr(path)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        path.coef_at(0.02)

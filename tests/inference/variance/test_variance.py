"""The covariance by differences, by Huang's method and by Monte Carlo."""

import numpy as np
import pytest
from scipy import optimize

import rankaft
from rankaft import Huang, InferenceWarning, MonteCarlo, RankAFT, datasets
from tests.helpers import linear_model
from validation.oracle import Oracle


@pytest.mark.parametrize("variance", ["auto", "huang", "monte_carlo", Huang(tol=0.001)], ids=repr)
@pytest.mark.parametrize(("name", "tau"), [("Wilcoxon", (np.pi / 3) ** 0.5), ("normal", 1)])
def test_uncensored_normal_errors_give_the_textbook_covariance(variance, name, tau):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3)) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 50]]
    model = linear_model(X.sum(axis=1) + rng.normal(size=len(X)), None, X, name)
    result = model.fit(variance=variance, rng=0)
    expected = tau**2 * np.linalg.inv(len(X) * np.cov(X.T))
    sd = np.sqrt(expected.diagonal())
    assert np.abs((result.cov - expected) / np.outer(sd, sd)).max() < 0.04


def test_huangs_standard_error_is_half_the_distance_between_two_roots(sample):
    data = np.log(sample.time), sample.event, sample.X[:, 1]
    result = linear_model(*data).fit(variance=Huang(tol=1e-4))
    sd = np.sqrt(200 * Oracle(*data, result.coef).sigma()[0, 0])
    low, high = (
        optimize.bisect(lambda b, s: Oracle(*data, [b]).psi()[0] - s, -3, 1, (s,), xtol=1e-7)
        for s in (sd, -sd)
    )
    assert result.se[0] == pytest.approx((high - low) / 2, rel=1e-3)


def test_huang_uses_one_side_when_the_other_has_no_root():
    time, group = np.arange(1.0, 41), np.arange(40) % 2
    time[group == 0] = np.linspace(1, 60, 20)
    data = np.log(time), (group == 0) | (time == 2), group
    with pytest.warns(InferenceWarning, match="bends .* 'x0'.* to inf"):
        result = linear_model(*data).fit(variance=Huang(1e-4))
    sd = np.sqrt(40 * Oracle(*data, result.coef).sigma()[0, 0])
    assert Oracle(*data, [50]).psi()[0] > -sd
    low = optimize.bisect(lambda b: Oracle(*data, [b]).psi()[0] - sd, -3, 5, xtol=1e-7)
    assert result.se[0] == pytest.approx(result.coef[0] - low, rel=0.01)


@pytest.mark.parametrize("variance", ["auto", "huang"])
@pytest.mark.parametrize("robust", [False, True])
def test_the_coefficient_that_one_event_carries_is_named(robust, variance):
    rng, rare = np.random.default_rng(0), np.arange(300) < 100
    X = {"age": rng.normal(size=300), "rare": rare, "sex": np.arange(300) % 2}
    time, event = rng.lognormal(size=300), ~rare | (np.arange(300) == 0)
    time[0] = 0.5
    with pytest.warns(InferenceWarning, match="errors of 'rare', as when .* to inf; prefer"):
        RankAFT(time, event, X, robust=robust).fit(variance=variance)


def test_the_warning_of_a_bend_gives_the_score_interval_under_the_constraint():
    rng, rare = np.random.default_rng(0), np.arange(300) < 100
    X = {"like": rare + 0.3 * rng.normal(size=300), "rare": rare}
    time, event = rng.lognormal(size=300), ~rare | (np.arange(300) == 0)
    time[0] = 0.5
    with pytest.warns(InferenceWarning, match="bends") as caught:
        result = RankAFT(time, event, X).fit(constraint=("like", -1))
    lower = float(str(caught[0].message).split("about ")[1].split()[0])
    assert lower == pytest.approx(result.conf_int(method="score")[1, 0], abs=0.15)
    assert "prefer" in str(result.summary())
    assert "prefer" not in str(result.summary(method="score"))


@pytest.mark.filterwarnings("ignore:.*distinct times")
def test_huang_gives_way_to_the_slope_where_one_jump_holds_its_roots():
    model = RankAFT(np.random.default_rng(0).integers(1, 4, size=400), None, np.arange(400) % 2)
    with pytest.warns(InferenceWarning, match="roots all lie in one jump"):
        result = model.fit(variance="huang")
    assert result.se.tolist() == model.fit().se.tolist()
    assert "slope by differences" in str(result.summary()).split("Note")[0]


def test_the_summary_names_the_method(model):
    names = {"auto": "slope by differences", "huang": "Huang", "monte_carlo": "Monte Carlo slope"}
    for variance, name in names.items():
        assert f"Variance:   {name}\n" in str(model.fit(variance=variance, rng=0).summary())


def test_the_default_covariance_is_the_sum_of_squared_influences_for_large_samples():
    """The influences and the sandwich share a slope, so only Σ̂'s two forms differ."""
    result = RankAFT(*rankaft.simulate.draw(3000, [1, -1], rng=0), robust=True).fit()
    influence = result.influence()
    np.testing.assert_allclose(np.sqrt((influence**2).sum(axis=0)), result.se, rtol=0.002)


def test_narrow_peaks_in_the_errors_do_not_flatten_the_slope():
    """Wilcoxon's standard error is 1 / (√12 ∫f²) times that of least squares for unit errors."""
    rng = np.random.default_rng(0)
    X, errors = (
        rng.normal(size=(2000, 3)),
        2 * rng.integers(2, size=2000) + rng.normal(0, 0.1, 2000),
    )
    tau = 1 / (12**0.5 / 2 / (2 * 0.1 * np.pi**0.5))
    np.testing.assert_allclose(linear_model(errors, None, X).fit().se, tau / 2000**0.5, rtol=0.06)


def test_the_monte_carlo_covariance_follows_rng_and_not_the_units(sample, model):
    result = model.fit(variance="monte_carlo", rng=1)
    again = model.fit(variance="monte_carlo", rng=np.random.default_rng(1))
    assert again.se.tolist() == result.se.tolist()
    assert model.fit(variance="monte_carlo", rng=2).se.tolist() != result.se.tolist()
    units = np.array([1e-8, 1e9])
    rescaled = RankAFT(sample.time, sample.event, sample.X * units)
    np.testing.assert_allclose(
        rescaled.fit(variance="monte_carlo", rng=1).se * units, result.se, 1e-3
    )


def test_the_monte_carlo_slope_with_a_given_cov_is_the_papers_regression(model):
    cov = np.diag([0.5, 0.1])
    result = model.fit(variance=MonteCarlo(n_draws=4000, cov=cov), rng=0)
    draws = np.random.default_rng(5).multivariate_normal([0, 0], cov, size=4000)
    psi = [model.estimating_function(result.coef + draw) for draw in draws]
    slope = np.linalg.lstsq(np.column_stack([draws, np.ones(4000)]), psi, rcond=None)[0][:2]
    inverse = np.linalg.inv((slope + slope.T) / 2)
    expected = inverse @ (200 * model.estimating_covariance(result.coef)) @ inverse
    np.testing.assert_allclose(result.se, np.sqrt(expected.diagonal()), rtol=0.02)


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        (lambda: "sandwich", "variance must be one of 'auto', 'huang'"),
        (lambda: MonteCarlo(cov=np.eye(3)), "cov must be 2 by 2"),
        (lambda: MonteCarlo(cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: MonteCarlo(n_draws=3), "n_draws must exceed 3"),
        (lambda: Huang(tol=0), "tol must be between"),
        (lambda: rankaft.Bootstrap(1), "n_resamples must be at least 2"),
    ],
)
def test_bad_settings_are_refused(model, variance, message):
    with pytest.raises(ValueError, match=message):
        model.fit(variance=variance())


def test_a_fit_without_a_variance_has_no_wald_inference(model):
    result = model.fit(variance=None)
    assert np.isnan(result.se).all()
    for method in result.conf_int, result.wald_test:
        with pytest.raises(ValueError, match="variance=None"):
            method()
    assert np.isfinite(result.conf_int(method="score")).all()


@pytest.mark.parametrize("errors", ["normal", "exponential"])
@pytest.mark.parametrize("n_exposed", [10_000, 12], ids=["straight", "bent"])
def test_large_data_have_the_standard_errors_of_their_own_central_differences(errors, n_exposed):
    """They are differenced on one side only where that changes them by under 2%."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(20_000) < n_exposed, rng.normal(size=(20_000, 2))])
    model = linear_model(getattr(rng, errors)(size=20_000), None, X)
    result = model.fit()
    steps = result._fitted.equation.to_user_units(result._fitted.fit.slope.steps)
    psi = model.estimating_function
    falls = [(psi(result.coef - step) - psi(result.coef + step)) / 2 for step in steps]
    inverse = np.linalg.solve(falls, steps).T
    expected = inverse @ (20_000 * model.estimating_covariance(result.coef)) @ inverse.T
    np.testing.assert_allclose(result.se, np.sqrt(expected.diagonal()), rtol=0.02)


@pytest.mark.parametrize(("size", "noted"), [(2, True), (4, True), (10, False)])
def test_small_strata_are_pointed_to_score_intervals(size, noted):
    sample = rankaft.simulate.draw(400, rng=0)
    summary = RankAFT(*sample, strata=np.arange(400) // size).fit().summary()
    assert ("strata as small as these" in " ".join(str(summary).split())) == noted


@pytest.mark.filterwarnings("ignore:The rows look like recurrent events")
@pytest.mark.parametrize("recurrent", [False, True])
def test_the_bend_of_the_cgd_trial_is_named_however_its_subjects_are_declared(recurrent):
    cgd = datasets.load("cgd")
    units = {"subjects" if recurrent else "clusters": cgd["subject"], "recurrent": recurrent}
    rows = cgd["time"], cgd["event"], {"treated": cgd["treated"]}
    with pytest.warns(InferenceWarning, match="bends .* 'treated'.* about 0.2"):
        RankAFT(*rows, entry=cgd["entry"], scores="logrank", **units).fit()


@pytest.mark.filterwarnings("ignore:.*distinct times", "ignore:.* bends within")
@pytest.mark.parametrize("share", [2, 5])
def test_rounding_two_arms_does_not_make_them_look_more_precise(share):
    """The root lies on the jump at zero, which a narrow difference would take for a slope."""
    y, arm = np.random.default_rng(0).normal(size=2000), np.arange(2000) % share == 0
    unrounded = (np.pi / 3 / len(arm) / arm.var()) ** 0.5
    assert (
        1 < linear_model(np.round(2 * y) / 2, None, arm).fit().se[0] / unrounded < 2
    )  # one jump in under two gaps

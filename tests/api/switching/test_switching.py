"""G-estimation, against the definitions worked plainly and against other software."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import rankaft
from rankaft import InferenceWarning, RankAFT, UnboundedWarning, fit_switching
from validation.switching import unkind

pytestmark = pytest.mark.filterwarnings("ignore:z.β. crosses zero at")
COLUMNS = "time", "event", "arm", "treated_time"


def trial(n=300, seed=1, **options):
    return rankaft.simulate.crossover(n, rng=seed, **options)


def fit(data, **options):
    return fit_switching(*COLUMNS, **{"censor_time": "censor_time", **options}, data=data)


def untreated(data, beta, modifier=1, recensored=("control",)):
    rate = np.exp(-beta * modifier)
    time = data["time"] - data["treated_time"] + rate * data["treated_time"]
    limit = np.minimum(data["censor_time"], data["censor_time"] * rate)
    limit = np.where(np.isin(data["arm"], recensored), limit, np.inf)
    return np.minimum(time, limit), data["event"] & (time <= limit)


def signed_score(data, outcome, X=None, **options):
    model = RankAFT(*outcome, {"arm": data["arm"] == "treated", **(X or {})}, **options)
    return np.sign(model.fit(variance=None).coef[0]) * model.score_test("arm").statistic ** 0.5


def log_rank(data, outcome):
    """Mantel and Haenszel's z, with the hypergeometric variance."""
    (time, event), arm, excess, variance = outcome, data["arm"] == "treated", 0, 0
    for t in np.unique(time[event]):
        n, failed, share = (time >= t).sum(), event & (time == t), arm[time >= t].mean()
        excess += (share - arm[failed]).sum()
        variance += failed.sum() * share * (1 - share) * (n - failed.sum()) / max(n - 1, 1)
    return excess / variance**0.5


@pytest.mark.parametrize("scores", ["normal", "wilcoxon", "gehan"])
@pytest.mark.parametrize("beta", [-0.5, 0, 1.2])
def test_z_is_the_score_test_of_the_arm_on_recensored_untreated_times(scores, beta):
    data = trial(stopping=0.5)
    modifier = np.where(data["arm"] == "treated", 1, 0.7)
    outcome = untreated(data, beta, modifier, ("control", "treated"))
    options = {"scores": scores, "strata": data["stage"]}
    result = fit(data, modifier=modifier, **options)
    assert result.z(beta) == pytest.approx(signed_score(data, outcome, **options), rel=1e-9)
    expected = signed_score(data, outcome, {"risk": data["risk"]}, **options)
    assert fit(data, modifier=modifier, X="risk", **options).z(beta) == pytest.approx(
        expected, abs=0.02
    )


def test_only_an_arm_with_switching_is_recensored_and_none_without_censor_time():
    data = trial()
    for limit, arms in ("censor_time", ["control"]), (None, []):
        expected = log_rank(data, untreated(data, -0.6, recensored=arms))
        assert fit(data, censor_time=limit).z([-0.6]) == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("scores", ["wilcoxon", "adaptive"])
def test_the_pvalue_is_that_of_intention_to_treat(scores):
    data = trial()
    model = RankAFT(data["time"], data["event"], data["arm"] == "treated", scores=scores)
    assert fit(data, scores=scores).pvalue == pytest.approx(model.score_test().pvalue, rel=1e-9)


def test_the_estimate_and_limits_are_those_of_a_fine_grid():
    result, grid = fit(trial(150, stopping=0.5)), np.arange(-1, 2.5, 0.001)
    z = result.z(grid)
    assert result.z(result.coef - 2e-5) > 0 > result.z(result.coef + 2e-5)
    assert (result.psi, result.time_ratio) == (-result.coef, np.exp(result.coef))
    for level in 0.8, 0.95:
        accepted = grid[np.abs(z) <= stats.norm.ppf((1 + level) / 2)]
        assert result.conf_int(level) == pytest.approx(accepted[[0, -1]], abs=0.002)


def test_psi_and_its_limits_are_those_of_rpsftm():
    result = fit(trial(600, stopping=0.5))
    from_rpsftm_1_2_9 = [-0.4999, -0.8668, -0.1435]
    assert [result.psi, *-result.conf_int()[::-1]] == pytest.approx(from_rpsftm_1_2_9, abs=0.003)


def test_a_large_trial_recovers_the_effect_that_intention_to_treat_understates():
    result = fit(trial(20_000, stopping=0.3))
    lower, upper = result.conf_int(0.999)
    assert 0.28 < lower < 0.4 < upper < 0.52


def test_one_modifier_for_all_only_rescales_beta():
    plain, halved = fit(trial()), fit(trial(), modifier=0.01)
    assert halved.conf_int() == pytest.approx(100 * plain.conf_int(), rel=1e-3)


def test_a_modifier_that_favours_the_controls_makes_z_rise():
    data = trial(switching=1)
    result = fit(data, modifier=np.where(data["arm"] == "treated", 0.05, 1))
    assert result.z(result.coef - 2e-5) < 0 < result.z(result.coef + 2e-5)


def test_the_experimental_arm_is_the_exposed_one_whatever_its_label():
    data = trial()
    flipped = fit(data | {"arm": (data["arm"] == "control").astype(int)})
    assert (flipped.coef, flipped.z(0)) == (fit(data).coef, fit(data).z(0))
    assert "Experimental: arm 0:" in flipped.summary()


def test_arrays_names_and_factors_give_one_fit():
    data = trial()
    X = np.column_stack([data["risk"], data["stage"]])
    arrays = fit_switching(*map(data.get, COLUMNS), censor_time=data["censor_time"], X=X)
    named = fit(data | {"stage": np.array(["I", "II"])[data["stage"]]}, X=["risk", "stage"])
    assert pickle.loads(pickle.dumps(named)).coef == pytest.approx(arrays.coef, abs=1e-3)
    data["high"] = data["risk"] > 0
    crossed = fit(data, strata=2 * data["stage"] + data["high"])
    assert fit(data, strata=["stage", "high"]).coef == crossed.coef


@pytest.mark.parametrize("stopping", [0, 0.5])
def test_the_adjusted_rows_are_the_times_on_the_allocated_treatment(stopping):
    data = trial(stopping=stopping)
    result = fit(pytest.importorskip("pandas").DataFrame(data, index=range(7, 307)), strata="stage")
    rows, treated = result.counterfactual(), data["arm"] == "treated"
    time, event = untreated(data, result.coef, 1, ["control", "treated"][: 1 + bool(stopping)])
    np.testing.assert_allclose(rows.untreated_time, time)
    np.testing.assert_allclose(rows.time, time * result.time_ratio**treated)
    assert (rows.event.tolist(), rows.arm.tolist()) == (event.tolist(), data["arm"].tolist())
    assert rows.index[0] == 7
    lost = (data["event"] & ~event)[~treated].sum()
    assert f"removed {lost} control events" in result.summary()
    assert f"{(data['treated_time'][~treated] > 0).sum()} switched" in result.summary()


def efron(time, event, X, strata):
    def loss(b):
        total, risk = 0, np.exp(X @ b)
        for stratum, at in set(zip(strata[event], time[event], strict=True)):
            among = (strata == stratum) & (time >= at)
            tied = among & event & (time == at)
            shares = np.arange(tied.sum()) / tied.sum()
            total += np.log(risk[among].sum() - shares * risk[tied].sum()).sum()
            total -= np.log(risk[tied]).sum()
        return total

    return np.exp(optimize.minimize(loss, np.zeros(X.shape[1])).x[0])


def test_the_hazard_ratio_is_coxs_and_its_interval_keeps_the_pvalue():
    data = trial(200)
    data |= {name: np.ceil(4 * data[name]) for name in ("time", "treated_time", "censor_time")}
    result, treated = fit(data, X="risk", strata="stage"), data["arm"] == "treated"
    time, event = untreated(data, result.coef)
    X = np.column_stack([treated, data["risk"]])
    expected = efron(np.where(treated, data["time"], time), event, X, data["stage"])
    ratio = result.hazard_ratio(1 - result.pvalue)
    assert ratio.estimate == pytest.approx(expected, rel=1e-4)
    assert (ratio.lower, ratio.upper) == pytest.approx((expected**2, 1), rel=1e-3)


def test_the_bootstrap_is_seeded_and_as_wide_as_the_itt_interval_roughly(capsys):
    joblib, _ = pytest.importorskip("joblib"), pytest.importorskip("tqdm")
    result, options = fit(trial()), {"method": "bootstrap", "n_resamples": 59, "rng": 0}
    serial, itt = result.hazard_ratio(0.8, **options, progress=True), result.hazard_ratio(0.8)
    assert "Bootstrap: 100%" in capsys.readouterr().err
    with joblib.parallel_config("threading"):
        parallel = result.hazard_ratio(0.8, **options, n_jobs=2)
    assert (parallel.lower, parallel.upper) == (serial.lower, serial.upper)
    widths = [np.log(ratio.upper / ratio.lower) for ratio in (serial, itt)]
    assert 0.7 < widths[0] / widths[1] < 1.4
    with pytest.raises(ValueError, match='needs method="bootstrap"'):
        result.hazard_ratio(n_resamples=59)


def test_a_resample_may_miss_a_rare_level():
    data = trial(150) | {"rare": np.arange(150) == 3}
    ratio = fit(data, X=["rare", "risk"]).hazard_ratio(
        0.8, method="bootstrap", n_resamples=9, rng=0
    )
    assert 0 < ratio.lower < ratio.upper < np.inf


def test_the_summary_sets_the_fit_beside_no_recensoring_and_intention_to_treat():
    pytest.importorskip("pandas")
    data = trial()
    frame = fit(data).to_frame()
    itt = RankAFT(data["time"], data["event"], data["arm"] == "treated", scores="logrank").fit()
    assert frame.coef.tolist()[:2] == [fit(data).coef, fit(data, censor_time=None).coef]
    assert frame.coef["intention to treat"] == pytest.approx(itt.coef[0], abs=0.01)
    assert f"{frame.hazard_ratio.iloc[0]:.4f}" in fit(data).summary().to_latex()


def test_several_roots_are_reported():
    with pytest.warns(InferenceWarning, match="crosses zero at") as caught:
        results = [fit(trial(60, seed, stopping=0.8)) for seed in range(8)]
    several = [result for result in results if len(result.roots) > 1]
    assert len(several) == len([w for w in caught if "crosses zero" in str(w.message)])
    for result in several:
        assert (result.z(result.roots - 2e-5) * result.z(result.roots + 2e-5) < 0).all()
        assert result.coef in result.roots
        assert result.conf_int()[0] <= result.roots[0] < result.roots[-1] <= result.conf_int()[1]


def test_an_arm_without_events_leaves_beta_unbounded():
    data = trial()
    with pytest.warns(UnboundedWarning):
        result = fit(data | {"event": data["event"] & (data["arm"] == "control")})
    assert (result.coef, result.conf_int()[1], len(result.roots)) == (np.inf, np.inf, 0)
    assert 0 < result.conf_int()[0] < np.inf
    assert np.isnan(result.hazard_ratio().estimate)
    assert "no estimate" in " ".join(result.summary().split())


def test_z_that_fades_for_want_of_events_does_not_open_the_interval():
    result = fit_switching(**unkind(1, modifier=0.5) | {"X": None})
    assert np.nanmin(abs(result.z(np.arange(4, 6, 0.1)))) < 1.96
    assert result.conf_int()[1] < 1.5


def changed(data, name, value, row=4):
    column = data[name].astype(object if name == "arm" else float)
    column[row] = value
    return data | {name: column}


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("treated_time", -0.01, "treated_time is negative"),
        ("treated_time", 9, "treated_time is longer than the follow-up"),
        ("treated_time", np.nan, "treated_time is missing"),
        ("censor_time", 1e-3, "censor_time is before the observed time"),
        ("time", 0, "time is not positive"),
        ("arm", "placebo", "arm must have two groups.* commonest"),
        ("arm", None, "arm is missing"),
        ("risk", np.nan, "'risk' is missing"),
    ],
)
def test_a_bad_value_is_refused_with_its_row(name, value, message):
    with pytest.raises(ValueError, match=rf"{message} in 1 row \(4,"):
        fit(changed(trial(), name, value), X="risk")


def test_round_off_in_the_time_on_treatment_is_no_switch():
    data = trial()
    noisy = data["treated_time"] + 1e-7 * np.random.default_rng(0).normal(size=300)
    result = fit(data | {"treated_time": noisy})
    assert result.coef == pytest.approx(fit(data).coef, abs=1e-4)
    assert " 0 switched" in result.summary()


def test_arms_of_like_exposure_are_refused_unless_coded_as_experimental_and_control():
    data, share = trial(), np.tile([0, 1], 150)
    for exposure in 0, 0.5, 1:
        with pytest.raises(ValueError, match="no clear difference in exposure"):
            fit(data | {"treated_time": exposure * data["time"], "arm": share})
    arm = np.arange(300) >= 149  # which has one more treated patient
    data |= {"treated_time": share * data["time"]}
    with pytest.raises(ValueError, match="no clear difference in exposure"):
        fit(data | {"arm": np.where(arm, "A", "B")})
    with pytest.warns(UserWarning, match="True is taken for the experimental arm|no estimate"):
        assert np.isinf(fit(data | {"arm": arm}).conf_int()).any()


def test_limits_that_were_not_known_at_randomisation_are_warned_of():
    data = trial()
    with pytest.warns(UserWarning, match="censor_time is the observed time"):
        fit(data, censor_time="time")
    switched = (data["arm"] == "control") & (data["treated_time"] > 0)
    with pytest.warns(UserWarning, match="modifier depends on who switched"):
        fit(data, modifier=np.where(switched, 0.5, 1))


def test_a_share_in_place_of_the_time_on_treatment_is_warned_of():
    data = trial()
    days = {name: 1 + 365 * data[name] for name in ("time", "censor_time")}
    with pytest.warns(UserWarning, match="multiply it by the time|no estimate") as caught:
        fit(data | days | {"treated_time": data["treated_time"] / data["time"]})
    assert "runs from 0 to 1" in str(caught[0].message)


def test_covariates_and_strata_that_defeat_randomisation_are_refused():
    with pytest.raises(ValueError, match="'treated_time' is an outcome or an exposure"):
        fit(trial(), X=["risk", "treated_time"])
    with pytest.raises(ValueError, match="no group with patients from both arms"):
        fit(trial(), strata="arm")


@pytest.mark.parametrize("role", ["X", "strata"])
@pytest.mark.parametrize("labels", [(0, 1), (2, 1), ("no", "yes")])
def test_who_switched_or_failed_is_refused_under_any_labels(role, labels):
    data = trial()
    for flag in (data["arm"] == "control") & (data["treated_time"] > 0), data["event"]:
        with pytest.raises(ValueError, match="'later' is an outcome or an exposure"):
            fit(data | {"later": np.where(flag, *labels)}, **{role: ["stage", "later"]})


def test_whatever_is_made_from_the_times_is_refused_as_a_covariate():
    data = trial()
    time, treated = data["time"], data["treated_time"]
    for later in treated > 0, treated / time, np.log(time), np.ceil(-12 * time):
        with pytest.raises(ValueError, match="'later' is an outcome or an exposure"):
            fit(data | {"later": later}, X="later")
    assert np.isfinite(fit(data | {"rare": treated == treated.max()}, X="rare").coef)


def test_a_time_on_treatment_that_makes_the_arms_change_places_is_warned_of():
    data = trial()
    arm, before = data["arm"] == "treated", data["time"] - data["treated_time"]
    for labels, time in (
        (arm, before),
        (np.where(arm, "Drug", "Placebo"), before),
        (np.where(arm, "A", "B"), data["treated_time"] * ~arm),  # kept for those who crossed over
    ):
        with pytest.warns(UserWarning, match="never treated.* so is the estimate's sign"):
            fit(data | {"arm": labels, "treated_time": time})


@pytest.mark.parametrize(
    "labels",
    [(0, 1), ("control", "new"), ("usual", "usual + drug"), ("placebo + usual", "usual + drug")],
)
def test_a_short_course_brings_no_warning_if_the_labels_agree_with_it(labels):
    data = trial()
    arm = data["arm"] == "treated"
    course = arm * data["time"] * 0.45
    right, wrong = np.where(arm, *labels[::-1]), np.where(arm, *labels)
    options = {"censor_time": None}
    assert fit(data | {"arm": right, "treated_time": course}, **options).coef > 0
    with pytest.warns(UserWarning, match="never treated"):
        fit(data | {"arm": wrong, "treated_time": course}, **options)


@pytest.mark.filterwarnings("ignore::rankaft.UnboundedWarning")
@pytest.mark.parametrize(("name", "factor"), [("censor_time", 4.35), ("treated_time", 1 / 4.35)])
def test_weeks_beside_months_are_warned_of(name, factor):
    data = trial()
    with pytest.warns(UserWarning, match=f"{name}.* one unit"):
        fit(data | {name: factor * data[name]})


def test_z_at_zero_is_the_log_rank_test_with_ties_and_a_common_end_of_follow_up():
    data = trial()
    periods = np.ceil(4 * data["time"] / np.median(data["time"]))
    time, event, arm = periods.clip(max=4), data["event"] & (periods <= 4), data["arm"] == "treated"
    result = fit_switching(time, event, arm, time * arm, censor_time=None)
    assert result.z(0) == pytest.approx(log_rank(data, (time, event)), rel=1e-9)

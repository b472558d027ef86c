"""With few subjects in a stratum, Ψₙ has few steps and an influence is little more than a sign."""

import numpy as np
import pytest

from rankaft import Bootstrap, Huang, InferenceWarning, RankAFT, simulate
from validation.slope import rounded

PAIRS = np.arange(120) // 2
ROBUST = pytest.mark.parametrize(
    "design", [{"robust": True}, {"clusters": PAIRS}], ids=["rows", "pairs"]
)


def rare_exposure(n_longer, n_shorter=0):
    """Only some pairs have an exposed member, who fails later or sooner than the other."""
    exposed = (np.arange(120) % 2 == 0) & (n_longer + n_shorter > PAIRS)
    effect = np.where(n_longer > PAIRS, 9, -9)
    time = np.exp(np.random.default_rng(0).normal(size=120) + effect * exposed)
    return time, np.ones(120, bool), exposed


@ROBUST
@pytest.mark.parametrize(("longer", "shorter"), [(3, 0), (4, 0), (10, 0), (7, 1), (25, 5)])
def test_pairs_that_agree_earn_no_more_than_mcnemars_statistic(design, longer, shorter):
    k = longer + shorter
    test = RankAFT(*rare_exposure(longer, shorter), strata=PAIRS, **design).score_test()
    assert test.statistic == pytest.approx((longer - shorter) ** 2 / k * (k - 1) / k, rel=0.01)


@ROBUST
def test_three_pairs_that_agree_prove_nothing_beside_another_covariate(design):
    """They do so one time in four."""
    time, event, exposed = rare_exposure(3)
    X = {"exposed": exposed, "z": np.random.default_rng(1).normal(size=120)}
    assert RankAFT(time, event, X, strata=PAIRS, **design).score_test("exposed").pvalue > 0.1


def test_one_small_stratum_does_not_bound_the_test_of_a_large_one():
    time, event, X = simulate.draw(120, [1.0, 0.0], rng=0)
    whole = RankAFT(time, event, X, strata=np.arange(120) < 2, robust=True).score_test()
    large = RankAFT(time[2:], event[2:], X[2:], robust=True).score_test()
    assert whole.statistic == pytest.approx(large.statistic, rel=0.1)


@pytest.fixture(scope="module")
def matched():
    return RankAFT(*simulate.draw(120, np.zeros(3), rng=0), strata=PAIRS)


@pytest.mark.parametrize("variance", ["auto", "huang", "monte_carlo"])
def test_a_joint_wald_test_of_matched_pairs_warns_and_a_single_one_does_not(matched, variance):
    result = matched.fit(variance=variance, rng=0)
    with pytest.warns(InferenceWarning, match="strata too small.*3 coefficients.*score_test"):
        result.wald_test()
    with pytest.warns(InferenceWarning, match=r'anova\(method="score"\)'):
        table = result.anova()
    assert "strata too small" in " ".join(str(table).split())
    assert result.wald_test([1, 0, 0]).pvalue == pytest.approx(result.pvalues[0])


def test_the_summary_of_matched_pairs_has_the_global_score_test(matched):
    expected = f"score chi-squared {matched.score_test().statistic:.2f} on 3 df"
    text = str(matched.fit().summary())
    assert expected in text
    assert "(Wald's would not hold)" in text


def test_the_brief_table_carries_the_doubt_about_a_factor():
    pytest.importorskip("formulaic")
    rng = np.random.default_rng(0)
    data = {"t": rng.lognormal(size=120), "d": np.ones(120), "g": rng.choice(list("abc"), 120)}
    result = RankAFT.from_formula("Surv(t, d) ~ g", data, strata=PAIRS).fit()
    text = " ".join(str(result.summary(brief=True)).split())
    assert "for a Wald test of 'g'" in text
    assert 'Use summary(method="score")' in text
    assert "Wald test of" not in result.summary(brief=True, method="score").to_html()


@pytest.mark.parametrize(("events", "varied"), [(False, 3), (True, 0), (True, 1)])
def test_a_large_stratum_that_tells_little_does_not_silence_the_warning(events, varied):
    time, event, X = simulate.draw(240, np.zeros(3), rng=0)
    event[120:], X[120:, varied:] = events, 0
    result = RankAFT(time, event, X, strata=np.minimum(np.arange(240) // 2, 60)).fit()
    with pytest.warns(InferenceWarning, match="strata too small"):
        result.wald_test(np.eye(3)[1:])


@pytest.mark.filterwarnings("ignore:The 720 events have only 72 distinct times")
def test_copies_of_the_rows_do_not_silence_the_warning():
    sample = simulate.draw(120, np.zeros(3), rng=0)
    result = RankAFT(*sample, strata=PAIRS, clusters=PAIRS, counts=np.full(120, 10)).fit()
    with pytest.warns(InferenceWarning, match="strata too small"):
        result.wald_test()


def test_a_constrained_fit_is_sent_to_a_test_that_keeps_the_constraint(matched):
    with pytest.warns(InferenceWarning, match=r'Use anova\(method="score"\)'):
        matched.fit(constraint=("x0", 0.1)).wald_test(["x1", "x2"])


@pytest.mark.filterwarnings("ignore:The strata have 2 rows", "ignore:.* bends within")
@pytest.mark.parametrize("n", [120, 400], ids=["alone", "beside a large stratum"])
def test_finely_rounded_pairs_have_standard_errors_as_wide_as_huangs_roots(n):
    """The derivative at the root is that of one step, and would make them far too small."""
    time, event, X = simulate.draw(n, np.zeros(2), rng=0)
    X[120:], strata = 0, np.minimum(np.arange(n) // 2, 60)
    model = RankAFT(np.ceil(1000 * time), event, X, strata=strata, rounded_to=1, rounding="up")
    result = model.fit()
    assert (result.se > 0.9 * model.fit(variance=Huang(0.005)).se).all()
    assert "slope by differences" in str(result.summary())
    with pytest.warns(InferenceWarning, match="strata too small"):
        result.wald_test()


def test_a_joint_wald_test_warns_of_very_few_events_without_strata():
    result = RankAFT(*simulate.draw(60, np.zeros(15), rng=0)).fit()
    with pytest.warns(InferenceWarning, match="The events are too few for a Wald test of 15"):
        result.wald_test()


@pytest.mark.filterwarnings("error")
def test_no_joint_test_warns_with_large_strata_or_without_a_slope():
    sample = simulate.draw(120, np.zeros(3), rng=0)
    assert RankAFT(*sample, strata=PAIRS % 2).fit().wald_test().df == 3
    resampled = RankAFT(*sample, strata=PAIRS, clusters=PAIRS).fit(variance=Bootstrap(30), rng=0)
    assert resampled.wald_test().df == 3


@pytest.mark.parametrize("scores", ["wilcoxon", "logrank"])
def test_the_variance_for_rounded_pairs_is_that_of_swapping_their_members(scores):
    """Without an effect, each pair adds a term to Ψₙ whose sign is a toss of a coin."""
    rng, n = np.random.default_rng(0), 400
    time, options = np.ceil(10 * rng.lognormal(size=n)), {"rounded_to": 1, "rounding": "up"}
    arms = [(rng.integers(2, size=(n // 2, 1)) ^ [0, 1]).ravel() for _ in range(200)]
    models = [
        RankAFT(time, None, x, strata=np.arange(n) // 2, scores=scores, **options) for x in arms
    ]
    variance = np.mean([model.estimating_function([0]) ** 2 for model in models])
    assert n * models[0].estimating_covariance([0]).item() == pytest.approx(variance, rel=0.25)


@pytest.mark.filterwarnings("ignore:The strata have")
@pytest.mark.parametrize(("size", "name"), [(10, "slope by differences"), (50, "derivative")])
def test_a_wide_rounded_model_takes_differences_in_small_strata(size, name):
    arguments, _ = rounded(200, 7, size, 0.1, 0)
    assert name in " ".join(str(RankAFT(**arguments).fit().summary()).split())

"""Score and Wald tests of Γβ = b, restricted fits, and score intervals."""

import numpy as np
import pytest
from scipy import stats

import rankaft
from rankaft import RankAFT
from tests.helpers import definition, every_score, linear_model
from validation.oracle import Oracle


@pytest.fixture
def data():
    time, event, X = rankaft.simulate.draw(300, [1, -1, 0.5], rng=3)
    return np.log(time), event, X


def statistic_at(data, beta, name):
    oracle = Oracle(*data, beta, definition(name, 300))
    return oracle.psi() @ np.linalg.solve(300 * oracle.sigma(), oracle.psi())


@every_score
@pytest.mark.parametrize("value", [0, [1, -1, 0.5]])
def test_a_fully_fixed_beta_gives_the_quadratic_form(data, name, value):
    test = linear_model(*data, name).score_test(value=value)
    expected = statistic_at(data, np.zeros(3) + value, name)
    assert (test.statistic, test.df) == (pytest.approx(expected), 3)
    assert test.pvalue == pytest.approx(stats.chi2.sf(expected, 3))


@every_score
def test_a_partial_test_is_the_quadratic_form_at_the_restricted_fit(data, name):
    model, constraint = linear_model(*data, name), ([[1, 1, 0], [0, 0, 2]], [0.8, 0.6])
    restricted, test = model.fit(constraint=constraint), model.score_test(*constraint)
    np.testing.assert_allclose(np.dot(constraint[0], restricted.coef), constraint[1])
    assert test.df == 2
    assert test.statistic == pytest.approx(statistic_at(data, restricted.coef, name), abs=0.02)


def test_fixing_a_coefficient_is_fitting_with_an_offset(data):
    y, event, X = data
    restricted = linear_model(*data).fit(constraint=("x1", -0.7))
    offset = linear_model(y + 0.7 * X[:, 1], event, X[:, [0, 2]]).fit()
    assert np.abs((restricted.coef[[0, 2]] - offset.coef) / offset.se).max() < 0.02
    np.testing.assert_allclose(restricted.se[[0, 2]], offset.se, rtol=0.03)
    assert (restricted.coef[1], restricted.se[1]) == (pytest.approx(-0.7), 0)
    assert "fixed" in restricted.summary()


def test_equating_two_coefficients_is_fitting_their_sum(data):
    y, event, X = data
    restricted = linear_model(*data).fit(constraint=([1, 0, -1], 0))
    merged = linear_model(y, event, np.column_stack([X[:, 0] + X[:, 2], X[:, 1]])).fit()
    assert np.abs((restricted.coef[:2] - merged.coef) / merged.se).max() < 0.02
    np.testing.assert_allclose(restricted.se, merged.se[[0, 1, 0]], rtol=0.03)


def test_a_fully_fixed_fit_is_its_constraint(data):
    result = linear_model(*data).fit(constraint=(None, [1, 2, 3]))
    np.testing.assert_allclose(result.coef, [1, 2, 3])
    assert not result.cov.any()


def test_the_wald_test_is_the_quadratic_form_in_cov(data):
    result, matrix, value = linear_model(*data).fit(), np.array([[1, 1, 0], [0, 3, 2]]), [0.1, -2]
    distance = matrix @ result.coef - value
    expected = distance @ np.linalg.solve(matrix @ result.cov @ matrix.T, distance)
    assert result.wald_test(matrix, value).statistic == pytest.approx(expected)
    assert result.wald_test("x2").pvalue == pytest.approx(result.pvalues[2])
    assert result.wald_test(["x2", "x0"]).df == 2


@every_score
def test_the_ends_of_a_score_interval_are_where_the_test_starts_to_reject(data, name):
    model = linear_model(*data, name)
    result = model.fit()
    lower, upper = result.conf_int(0.9, method="score")[1]
    margin = 0.05 * result.se[1]
    for inside, outside in (lower + margin, lower - margin), (upper - margin, upper + margin):
        assert model.score_test("x1", inside).pvalue > 0.1 > model.score_test("x1", outside).pvalue


@pytest.mark.filterwarnings("ignore:.*distinct times")
def test_a_score_interval_that_ties_shrink_to_a_point_is_reported():
    result = RankAFT(np.arange(600) % 3 + 1, None, np.arange(600) % 2).fit(variance=None)
    with pytest.warns(rankaft.InferenceWarning, match="'x0' is a single point"):
        np.testing.assert_allclose(result.conf_int(method="score"), 0, atol=1e-3)


def test_a_score_interval_is_infinite_when_no_value_is_rejected():
    result = RankAFT([1, 2, 3, 4], None, [0, 1, 0, 1]).fit(variance=None)
    assert result.conf_int(0.99, method="score").tolist() == [[-np.inf, np.inf]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("agee",), "no coefficient or term 'agee'. Did you mean 'age'"),
        ((["age", "age"],), "twice"),
        (([],), "empty"),
        (([[1, 0, 0]],), "column for each of the 2"),
        (([[1, 1], [2, 2]],), "full row rank"),
        (([0, 0],), "full row rank"),
        (([1, np.nan],), "finite"),
        (("age", [1, 2]), "value must be one number"),
    ],
)
def test_a_bad_hypothesis_is_refused(model, arguments, message):
    for use in model.score_test, model.fit().wald_test, lambda h, v=0: model.fit(constraint=(h, v)):
        with pytest.raises(ValueError, match=message):
            use(*arguments)


def test_a_singular_variance_is_explained():
    model = RankAFT([1, 2, 3, 4, 5], [0, 0, 1, 1, 1], [1, 1, 0, 0, 0])
    with pytest.raises(ValueError, match="does not vary among the rows at risk"):
        model.score_test()


def test_labels_on_a_hypothesis_or_its_value_are_matched_by_name(model):
    pd = pytest.importorskip("pandas")
    expected = model.score_test([[0, 1]], -1)
    for labelled in pd.Series({"age": 1, "arm": 0}), pd.DataFrame({"age": [1]}):
        assert model.score_test(labelled, -1) == expected
    assert model.score_test(pd.DataFrame([[0, 1]]), -1) == expected
    for value in {"age": -1, "arm": 2}, pd.Series({"age": -1, "arm": 2}):
        assert model.score_test(None, value) == model.score_test(None, [2, -1])
    with pytest.raises(TypeError, match="not a dict"):
        model.score_test({"age": -1})
    with pytest.raises(ValueError, match="no coefficient 'Age'"):
        model.score_test(pd.Series({"Age": 1, "arm": 0}))


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
def test_a_score_limit_beyond_every_step_is_infinite():
    """At β = 20 the three exposed rows lie far beyond the others, and the test still accepts."""
    rng, exposed = np.random.default_rng(17), np.arange(40) < 3
    time, visit = np.exp(0.5 * exposed + rng.normal(size=40)), rng.exponential(4, 40)
    ends = np.where(time > visit, visit, 0), np.where(time > visit, np.inf, visit)
    model = RankAFT.from_intervals(*ends, exposed)
    lower, upper = model.fit().conf_int(method="score")[0]
    assert np.ptp(np.log(visit)) < 10
    assert model.score_test(None, 20).pvalue > 0.05
    assert upper == np.inf
    assert model.score_test(None, lower).pvalue == pytest.approx(0.05, abs=0.002)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankaft import InferenceWarning, RankAFT, UnboundedWarning


@pytest.fixture
def terms(veteran):
    pytest.importorskip("formulaic")
    return RankAFT.from_formula("Surv(time, status) ~ celltype + bs(age, df=3) + karno", veteran)


@pytest.fixture
def no_events(sample):
    """The third covariate marks rows that are all censored."""
    time, event, X = sample
    group = ~event & (np.arange(200) < 40)
    with pytest.warns(UnboundedWarning):
        return RankAFT(time, event, np.column_stack([X, group])).fit()


def test_the_wald_rows_are_quadratic_forms_in_each_terms_coefficients(terms):
    result = terms.fit()
    table = result.anova()
    assert table.names == ("celltype", "bs(age, df=3)", "karno", "global")
    assert table.df.tolist() == [3, 3, 1, 7]
    blocks = slice(3), slice(3, 6), slice(6, 7), slice(7)
    expected = [result.coef[k] @ np.linalg.solve(result.cov[k, k], result.coef[k]) for k in blocks]
    assert_allclose(table.statistics, expected)
    assert_allclose(table.to_frame().pvalue, stats.chi2.sf(expected, table.df))
    assert table.to_frame().index.tolist() == list(table.names)


def test_the_score_rows_are_the_score_tests_and_need_no_variance(terms):
    result = terms.fit(variance=None)
    table = result.anova(method="score")
    expected = [terms.score_test(name).statistic for name in (*table.names[:-1], None)]
    assert_allclose(table.statistics, expected)
    with pytest.raises(ValueError, match=r'anova\(method="score"\)'):
        result.anova()


@pytest.mark.parametrize("method", ["wald", "score"])
def test_fixing_a_coefficient_at_zero_gives_the_tests_of_the_smaller_model(veteran, method):
    columns = veteran[["karno", "age", "prior"]]
    model = RankAFT(veteran.time, veteran.status, columns)
    table = model.fit(constraint=("age", 0)).anova(method=method)
    smaller = RankAFT(veteran.time, veteran.status, columns[["karno", "prior"]]).fit()
    assert table.df.tolist() == [1, 0, 1, 2]
    assert np.isnan(table.pvalues[1])
    assert_allclose(
        np.delete(table.statistics, 1), smaller.anova(method=method).statistics, 0.02, 0.02
    )


def test_a_constraint_that_ties_coefficients_leaves_fewer_to_test(model):
    assert model.fit(constraint=([1, 1], 0)).anova().df.tolist() == [1, 1, 1]
    apart = model.fit(constraint=([1, -1], 2)).anova()
    assert np.isfinite(apart.statistics[:2]).all()
    assert np.isnan(apart.statistics[2])  # both cannot be zero


def test_an_unbounded_term_has_a_score_test_but_no_wald_test(no_events):
    with pytest.warns(InferenceWarning, match="no Wald test for 'x2'"):
        table = no_events.anova()
    assert np.isnan(table.pvalues).tolist() == [False, False, True, True]
    assert "no Wald test" in str(table)
    assert np.isfinite(no_events.anova(method="score").pvalues).all()


def test_a_main_effect_under_an_interaction_is_explained(terms, veteran):
    result = RankAFT.from_formula("Surv(time, status) ~ C(trt) * karno + age", veteran).fit()
    assert "of 'trt', 'karno' " in " ".join(str(result.anova()).split())
    assert "they interact" in " ".join(result.summary().split())
    assert "Note" not in str(terms.fit().anova())


def test_lack_of_fit_has_the_rows_of_anova(terms):
    result = terms.fit(variance=None)
    table = result.lack_of_fit()
    assert table.names == result.anova(method="score").names
    assert table.df.tolist() == [3, 3, 1, 7]
    assert table.statistics[-1] >= table.statistics[:-1].max()


def test_lack_of_fit_names_the_term_that_changes_the_spread():
    rng = np.random.default_rng(0)
    X = {"plain": rng.normal(size=600), "spread": np.arange(600) % 2}
    time = np.exp(X["plain"] + (1 + X["spread"]) * rng.normal(size=600))
    plain, spread, together = RankAFT(time, None, X).fit().lack_of_fit().pvalues
    assert plain > 0.01
    assert max(spread, together) < 1e-6

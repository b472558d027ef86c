"""The tests of each covariate's form."""

import numpy as np
import pytest
from scipy import stats

from rankaft import InferenceWarning, RankAFT, UnboundedWarning
from tests.helpers import assert_close
from validation import form

DESIGNS = [
    "",
    "weights",
    "clusters of 4",
    "20 strata",
    "delayed entry",
    "changing covariate",
    "left-censored",
    "rounded up to 0.5",
    "current status",
]


def table(time, event, X, **options):
    return RankAFT(time, event, X, **options).fit(variance=None).check_form()


def draw(n=300, values=None):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=n) if values is None else rng.choice(values, n), rng.normal(size=n)
    failure, end = np.exp(x / 2 + x**2 / 20 + z / 2 + rng.normal(size=n)), rng.lognormal(2, 1, n)
    return np.minimum(failure, end), failure <= end, x, z


@pytest.mark.parametrize("values", [[-1, 0, 3], [-2, -1, 0, 1, 4]])
def test_with_few_values_it_is_the_score_test_of_a_factor(values):
    time, event, x, z = draw(values=values)
    wider = RankAFT(time, event, np.column_stack([x, z, x[:, None] == values[2:]]))
    found, expected = (
        table(time, event, {"x": x, "z": z}),
        wider.score_test(np.eye(len(values))[2:]),
    )
    assert (found.names, found.df[0]) == (("x", "z"), expected.df)
    assert_close(found.statistics[0] ** 0.5, expected.statistic**0.5, 0.02)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("n_fixed", [1, 2])
def test_a_constraint_that_the_estimate_meets_changes_little(n_fixed, robust):
    time, event, x, z = draw()
    model = RankAFT(time, event, {"x": x, "z": z}, robust=robust)
    free = model.fit()
    found = model.fit(constraint=(np.eye(2)[:n_fixed], free.coef[:n_fixed])).check_form()
    assert_close(found.statistics**0.5, free.check_form().statistics ** 0.5, 0.05)
    assert "take the constraint to be true" in repr(found)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_curve_is_found_and_laid_at_the_right_covariate(design):
    found = form.model(0, 800, p=3, square=0.4, design=design).fit(variance=None).check_form()
    assert found.names == ("x1", "x2")
    assert found.pvalues[0] < 1e-4 < found.pvalues[1]


@pytest.mark.parametrize("design", ["", "clusters of 4", "rounded up to 0.5"])
def test_the_pvalues_are_uniform_for_a_straight_line(design):
    found = [form.pvalue(seed, n=120, covariate="counts", design=design) for seed in range(60)]
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize("robust", [False, True])
def test_counts_are_repeated_rows_in_any_order_and_units(robust):
    time, event, x, z = draw()
    counts, X = 1 + np.arange(300) % 3, np.column_stack([x, z])
    rows = np.repeat(np.arange(300), counts)[::-1]
    counted = table(time, event, X, counts=counts, robust=robust)
    repeated = table(time[rows], event[rows], 1000 * X[rows] + 5e4, robust=robust)
    assert_close(counted.statistics**0.5, repeated.statistics**0.5, 0.02)


def test_a_value_that_most_rows_share_leaves_knots_for_the_rest():
    time, event, x, _ = draw(600)
    assert table(time, event, x.clip(1)).df[0] == 3


def test_terms_without_a_test_are_named():
    pytest.importorskip("formulaic")
    time, event, x, z = draw()
    data = {"t": time, "d": event, "x": x, "z": z, "w": np.arange(300) % 7, "arm": z[::-1] > 0}
    formula = "Surv(t, d) ~ np.exp(x) * arm + ns(z, df=2) + I(1 * (w > 3))"
    found = RankAFT.from_formula(formula, data).fit(variance=None).check_form()
    assert found.names == ("np.exp(x)",)
    assert "The form of 'np.exp(x) × arm' is not tested" in repr(found)
    assert "With only two values" in repr(found)
    assert table(time, event, x > 0).names == ()


def test_a_curve_that_the_model_already_has_gets_no_test():
    time, event, x, z = draw(values=[0, 1, 2])
    with pytest.warns(InferenceWarning, match="'x': the other terms"):
        found = table(time, event, {"x": x, "two": x == 2, "z": z})
    assert np.isnan(found.pvalues).tolist() == [True, False]


def test_an_unbounded_line_gets_no_test_and_the_others_keep_theirs():
    time, event, x, z = draw()
    dose = np.where(~event & (z > 0), z, 0)
    with pytest.warns(UnboundedWarning):
        result = RankAFT(time, event, {"x": x, "dose": dose}).fit()
    with pytest.warns(InferenceWarning, match="'dose': the data do not bound"):
        found = result.check_form()
    without = table(time[dose == 0], event[dose == 0], x[dose == 0])
    assert_close(found.statistics[0] ** 0.5, without.statistics[0] ** 0.5, 0.02)


def test_five_clusters_are_too_few():
    time, event, x, _ = draw()
    with pytest.warns(InferenceWarning, match="too few clusters"):
        assert np.isnan(table(time, event, x, clusters=np.arange(300) % 5).pvalues[0])

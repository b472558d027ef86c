import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankaft
from rankaft import RankAFT, UnboundedWarning


def fit(right_side, data, **options):
    pytest.importorskip("formulaic")
    return RankAFT.from_formula(f"Surv(time, status) ~ {right_side}", data, **options).fit()


def test_a_comparison_is_a_contrast_with_its_wald_interval(model):
    result, X, base = model.fit(), np.array([[1, 2], [0.5, -1], [0, 1]]), np.array([0, 1])
    found, d = result.compare(X, base, level=0.8), X - base
    margin = stats.norm.ppf(0.9) * np.sqrt(np.diag(d @ result.cov @ d.T))
    assert_allclose(np.log(found.estimate), d @ result.coef)
    assert_allclose(np.log([found.lower, found.upper]), d @ result.coef + [-margin, margin])
    assert (found.lower[2], found.estimate[2], found.upper[2]) == (1, 1, 1)


def test_it_is_the_ratio_of_medians_through_splines_interactions_and_offsets(veteran):
    result = fit("celltype * C(trt) + bs(karno, df=4) + offset(age / 100)", veteran)
    X, base = veteran[10:60:10], veteran[100:101]
    expected = np.asarray(result.predict_median(X)) / result.predict_median(base)
    assert_allclose(result.compare(X, base).estimate, expected)
    with pytest.raises(ValueError, match="both hold the model's offset, or neither"):
        result.compare(X, base.drop(columns="age"))


def test_a_reference_for_each_row_gives_an_effect_along_another_variable(veteran):
    result, karno = fit("C(trt) * karno", veteran), np.array([30, 60, 90])
    found = result.compare({"trt": 2, "karno": karno}, {"trt": 1, "karno": karno})
    assert_allclose(np.log(found.estimate), result.coef[0] + result.coef[2] * karno)
    with pytest.raises(ValueError, match="one row, or one for each of the 3 rows"):
        result.compare({"trt": 2, "karno": karno}, {"trt": 1, "karno": karno[:2]})


def test_a_linear_model_gives_differences(sample):
    result = RankAFT(np.log(sample.time), sample.event, sample.X, log_time=False).fit()
    assert_allclose(result.compare([0, 2], [0, 0]).estimate, 2 * result.coef[1])


def test_rows_in_different_strata_have_no_ratio(veteran):
    result = fit("karno", veteran, strata="celltype")
    same = result.compare({"karno": 61, "celltype": "large"}, {"karno": 60, "celltype": "large"})
    assert_allclose(same.estimate, result.time_ratios)
    assert_allclose(result.compare({"karno": 61}, {"karno": 60}).estimate, result.time_ratios)
    with pytest.raises(ValueError, match="different strata"):
        result.compare({"karno": 61, "celltype": "large"}, {"karno": 60, "celltype": "adeno"})


def test_levels_can_be_compared_though_the_reference_has_no_events(veteran):
    veteran.loc[veteran.celltype == "adeno", "status"] = 0
    with pytest.warns(UnboundedWarning):
        result = fit("celltype", veteran)
    found = result.compare({"celltype": ["adeno", "squamous"]}, {"celltype": "large"})
    rest = fit("celltype", veteran[veteran.celltype != "adeno"])
    assert np.isnan([found.estimate[0], found.lower[0], found.upper[0]]).all()
    assert_allclose(np.log([found.lower[1], found.upper[1]]), rest.conf_int()[1], atol=0.03)


def test_a_missing_value_or_variance_is_refused(model):
    with pytest.raises(ValueError, match="'age' of reference is missing"):
        model.fit().compare([0, 1], [0, np.nan])
    with pytest.raises(ValueError, match="variance=None"):
        model.fit(variance=None).compare([0, 1], [0, 0])


def test_an_offset_counts_though_the_rows_lack_another(veteran):
    for result in (
        fit("karno + offset(log(karno)) + offset(age / 100)", veteran),
        fit("karno + offset(log(karno))", veteran, offset=veteran.age / 100),
    ):
        found = result.compare({"karno": 80}, {"karno": 40}).estimate
        assert_allclose(found, 2 * np.exp(40 * result.coef))
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        fit("karno + offset(karno / age)", veteran).compare({"karno": 80}, {"karno": 40})


def test_covariates_that_cancel_are_not_needed(veteran, model):
    result = fit("C(trt) * karno + celltype + bs(age, df=4)", veteran)
    rest = {"celltype": "large", "age": 50}
    for X, base in ({"trt": 2, "karno": 70}, {"trt": 1, "karno": 70}), ({"age": 70}, {"age": 50}):
        found = result.compare(X, base)
        expected = result.compare(*({"trt": 1, "karno": 30} | rest | row for row in (X, base)))
        assert_allclose([found.estimate, found.lower], [expected.estimate, expected.lower])
    by_array = model.fit()
    assert_allclose(by_array.compare({"age": 1}, {"age": 0}).estimate, by_array.time_ratios[1])


@pytest.mark.parametrize(
    ("X", "reference", "absent"),
    [
        ({"trt": 2}, {"trt": 1}, "karno"),  # which it interacts with
        ({"age": 70, "trt": 2, "karno": 50}, {"age": 60, "karno": 50}, "trt"),
        ({"age": 70, "Karno": 80}, {"age": 60, "Karno": 40}, "karno"),
        ({"years": 70}, {"years": 60}, "age"),
    ],
)
def test_a_covariate_that_may_not_cancel_is_demanded(veteran, X, reference, absent):
    with pytest.raises(ValueError, match=f"lacks the column .*'{absent}'"):
        fit("C(trt) * karno + age", veteran).compare(X, reference)


@pytest.mark.parametrize("options", [{"clusters": np.arange(137) % 12}, {"scores": "cauchy"}])
def test_a_comparison_has_the_degrees_of_freedom_of_its_wald_test(veteran, options):
    result = fit("C(trt) * karno + age", veteran, **options)
    X, base = {"trt": 2, "karno": 90, "age": 80}, {"trt": 1, "karno": 70, "age": 33}
    limit = np.log(result.compare(X, base, level=0.9).upper[0])
    contrast = [{"karno": 20, "age": 47}.get(n, 90 if ":" in n else 1) for n in result.names]
    assert result.wald_test([contrast], limit).pvalue == pytest.approx(0.1)


def test_a_wide_fit_keeps_those_degrees_of_freedom_and_its_saved_model_averages():
    time, event, X = rankaft.simulate.draw(200, [0.1] * 21, rng=0)
    result, row = RankAFT(time, event, X, clusters=np.arange(200) % 50).fit(), np.eye(21)[:3].sum(0)
    limit = np.log(result.compare(row, 0 * row, level=0.9).upper[0])
    assert result.wald_test([row], limit).pvalue == pytest.approx(0.1)
    result.save(file := io.StringIO())
    with pytest.warns(rankaft.InferenceWarning, match="limits may differ"):
        found = rankaft.load(io.StringIO(file.getvalue())).compare(row, 0 * row, level=0.9)
    df = stats.hmean(result.df[:3], weights=result.se[:3] ** 2)
    margin = stats.t.ppf(0.95, df) * np.sqrt(row @ result.cov @ row)
    assert_allclose(np.log(found.upper / found.estimate), margin)

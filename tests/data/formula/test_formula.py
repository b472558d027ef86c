import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft
from rankaft import RankAFT

pytest.importorskip("formulaic")
pd = pytest.importorskip("pandas")
RICH = "Surv(time, status) ~ C(celltype) + log(diagtime) + bs(karno, df=4) + age:C(trt)"


def fit(formula, data, **options):
    return RankAFT.from_formula(formula, data, **options).fit()


def test_a_formula_gives_the_fit_of_its_columns():
    data = rankaft.datasets.load("pbc")
    result = fit("Surv(time, status == 2) ~ age * sex + C(edema) + log(bili)", data, scores="gehan")
    male = data["sex"] == "m"
    X = [data["age"], male, data["edema"] == 0.5, data["edema"] == 1, np.log(data["bili"])]
    X = np.column_stack([*X, data["age"] * male])
    expected = RankAFT(data["time"], data["status"] == 2, X, scores="gehan").fit()
    assert_allclose([result.coef, result.se], [expected.coef, expected.se])
    assert result.names[1:3] == ("sex[T.m]", "C(edema)[T.0.5]")


def test_pandas_polars_and_mappings_agree(veteran):
    pl = pytest.importorskip("polars")
    columns = rankaft.datasets.load("veteran")
    for data in columns, pl.DataFrame(columns), veteran.convert_dtypes():
        assert fit(RICH, data).coef.tolist() == fit(RICH, veteran).coef.tolist()


def test_a_plain_response_is_uncensored_and_names_may_be_quoted(veteran):
    data = veteran.rename(columns={"time": "days alive", "karno": "score (%)"})
    result = fit("`days alive` ~ `score (%)`", data)
    assert (result.names, result.n_events) == (("score (%)",), 137)
    assert_allclose(result.coef, RankAFT(veteran.time, None, veteran.karno).fit().coef)


def test_removing_the_intercept_or_leaving_levels_unused_does_no_harm(veteran):
    data = veteran.astype({"celltype": "category"}).query("celltype != 'adeno'")
    for right in "celltype", "celltype - 1", "0 + celltype":
        names = RankAFT.from_formula(f"Surv(time, status) ~ {right}", data).names
        assert names == ("celltype[T.smallcell]", "celltype[T.squamous]")


def test_a_factor_or_spline_is_tested_whole(veteran):
    result = fit(RICH, veteran)
    for term, columns in ("C(celltype)", [0, 1, 2]), ("bs(karno, df=4)", [4, 5, 6, 7]):
        matrix = np.eye(len(result.names))[columns]
        assert result.wald_test(term) == result.wald_test(matrix)
        assert result.model.score_test(term) == result.model.score_test(matrix)


def test_prediction_reuses_the_fitted_encoding_also_after_pickling(veteran):
    result = pickle.loads(pickle.dumps(fit(RICH, veteran)))
    expected = np.exp(np.log(veteran.time) - result.residuals + result.intercept)
    new = veteran.iloc[[100, 3], ::-1].drop(columns=["time", "status"])
    assert_allclose(result.predict_median(new), expected[[100, 3]])
    assert_allclose(result.predict_median(new.iloc[0]), expected[[100]])
    with pytest.raises(ValueError, match=r"celltype.*'oat', which the fit did not see"):
        result.predict_median(new.assign(celltype="oat"))
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        result.predict_median(new.drop(columns="age"))
    with pytest.raises(ValueError, match="'karno' is missing"):
        result.predict_median(new.assign(karno=np.nan))


def test_design_options_may_be_column_names(veteran):
    data = veteran.assign(id=np.arange(137) // 2, w=1 + veteran.prior / 10, k=veteran.trt)
    options = {"strata": "celltype", "clusters": "id", "weights": "w", "counts": "k"}
    result = fit("Surv(time, status) ~ karno", data, **options)
    columns = {key: data[name] for key, name in options.items()}
    expected = RankAFT(data.time, data.status, data.karno, **columns).fit()
    assert_allclose([result.coef, result.se], [expected.coef, expected.se])
    assert_allclose(
        result.predict_median(data), expected.predict_median(data, strata=data.celltype)
    )


def test_a_missing_status_is_not_read_as_censored(veteran):
    data = veteran.assign(status=veteran.status.mask(veteran.index < 3))
    formula = "Surv(time, status == 1) ~ karno"
    with pytest.raises(ValueError, match=r"'status' in 3 rows \(0, 1, 2"):
        fit(formula, data)
    result = fit(formula, data, missing="drop")
    assert (result.n_dropped, result.coef.tolist()) == (3, fit(formula, veteran[3:]).coef.tolist())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(diagtime, time, status, type='interval') ~ age", "not supported.*interval2"),
        ("Surv(time, status, origin=1) ~ age", "not supported"),
        ("Surv(time, trt) ~ age", "codes 1, 2"),
        ("Surv(time, status) ~ karnofsky", "Did you mean 'karno'"),
        ("Surv(time, status) ~ age * strata(celltype)", "cannot be part of the interaction"),
        ("Surv(time, status) ~ age + cluster(trt) + cluster(prior)", "only one cluster"),
        ("Surv(time, status) ~ pspline(age)", "no function 'pspline'"),
        ("Surv(time, status) ~ I(log(prior - 5) > 0)", r"log\(prior - 5\) is not finite in 97"),
        ("Surv(time, status) ~ scale(log(prior))", r"log\(prior\) is not finite in 97"),
        ("time ~ C(celltype, levels=['large', 'adeno', 'squamous'])", "omits 'smallcell'"),
        ("time ~ factor(trt, levels=c(1, 3))", "omits 2"),
        ("time ~ relevel(celltype, ref='Large')", "Did you mean 'large'"),
        ("time ~ relevel(factor(trt - 1), ref=1)", "could mean the level 1 or"),
        ("Surv(time, status) ~ log(prior)", r"log\(prior\) is not finite"),
        ("Surv(log(time), status) ~ age", "logged again"),
        ("Surv(time, status) ~ C(time):C(age)", "limit for a model is 1,000"),
        ("Surv(time, status) ~ I(karno^2)", "write a power as"),
        ("Surv(time, status) ~ karno + karno^2", "must be wrapped"),
        ("Surv(time, status == 1 | trt == 2) ~ age", "parentheses"),
        ("Surv(time, status != '0') ~ age", "never '0'"),
        ("Surv(time, celltype != 'Large') ~ age", "never 'Large'"),
        ("Surv(time, status) ~ 1", "needs a covariate"),
        ("Surv(time, status) ~ age +", "Cannot read"),
        ("age + karno", "must look like"),
    ],
)
def test_a_bad_formula_is_refused(veteran, formula, message):
    with pytest.raises(ValueError, match=message):
        RankAFT.from_formula(formula, veteran)


def test_a_term_may_be_named_in_any_spacing_and_order(veteran):
    result = fit(RICH, veteran)
    assert result.wald_test(["bs(karno,df=4)", "C(trt):age"]).df == 6


def test_a_power_of_an_integer_column_does_not_overflow(veteran):
    expected = RankAFT(veteran.time, None, (1000.0 * veteran.karno) ** 4).fit()
    assert_allclose(fit("time ~ I(x**4)", veteran.assign(x=1000 * veteran.karno)).z, expected.z)


@pytest.mark.parametrize("fitted", [bool, int, float, "category"])
@pytest.mark.parametrize("new", [bool, int, float, "category"])
@pytest.mark.parametrize("term", ["C(b)", "b"])
def test_new_data_may_hold_the_same_levels_in_another_type(veteran, fitted, new, term):
    data = veteran.assign(b=(1 * (veteran.karno > 50)).astype(fitted))
    result = fit(f"Surv(time, status) ~ {term}", data)
    medians = result.predict_median({"b": pd.Series([0, 1]).astype(new)})
    assert medians[1] / medians[0] == pytest.approx(result.time_ratios[0])


@pytest.mark.parametrize("name", ["1", 1, "0", "2.5", "a:b", "a + b", "log(age)", "."])
def test_a_dot_takes_a_column_of_any_name(veteran, name):
    data = veteran[["time", "status", "age", "karno"]].rename(columns={"karno": name})
    result = fit("Surv(time, status) ~ .", data)
    assert result.names == ("age", str(name))
    assert_allclose(result.coef, RankAFT(data.time, data.status, data[["age", name]]).fit().coef)
    assert fit(f"Surv(time, status) ~ . - `{name}`", data).names == ("age",)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        (". - Karno", ("trt", "age", "karno")),
        ("-Karno + .", ("trt", "age", "karno")),
        (". - (age + Karno)", ("trt", "karno")),
        ("age - log(Karno)", ("age",)),
        (".*trt - trt:Karno", ("trt", "age", "karno", "age:trt", "karno:trt")),
    ],
)
def test_removing_a_column_that_is_absent_warns_and_removes_nothing(veteran, terms, names):
    data = veteran[["time", "status", "trt", "age", "karno"]]
    message = r"removes nothing\. There is no column 'Karno'\. Did you mean 'karno'"
    with pytest.warns(UserWarning, match=message) as caught:
        result = fit(f"Surv(time, status) ~ {terms}", data)
    assert len(caught) == 1
    assert result.names == names

"""What a formula's terms evaluate to, for the fitted rows and for new ones."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import RankAFT

formulaic = pytest.importorskip("formulaic")
pd = pytest.importorskip("pandas")


def model_of(right, data, left="Surv(time, status)", **options):
    return RankAFT.from_formula(f"{left} ~ {right}", data, **options)


def matrix(model):
    design = model._equation.design
    return np.column_stack([design.covariate(j) for j in range(len(model.names))])


def encoded(model, new):
    return model._encoder.encode(new).T


def assert_same_data(model, expected):
    beta = np.full(len(model.names), 0.01)
    assert (model.n_obs, model.n_events) == (expected.n_obs, expected.n_events)
    assert_allclose(model.estimating_function(beta), expected.estimating_function(beta))


@pytest.mark.parametrize(
    "right",
    [
        "celltype * karno + C(trt):age",
        "celltype:C(trt)",
        "celltype / karno + 2:age",
        "(C(trt) + C(prior) + age + karno)**3",
        "C(trt):poly(karno, 2) + poly(age, 2, raw=True)",
        "C(celltype, contr.sum) * C(trt, Treatment(2)) + C(prior, contr.helmert())",
        "C(celltype, contr.poly) + C(prior, {'u': [1, 5]})",
        "C(celltype, levels=['large', 'adeno', 'squamous', 'smallcell'])",
        "bs(karno, df=5) + bs(age, df=3, degree=2, include_intercept=True)",
        "cr(karno, df=3, constraints='center') + cc(age, df=3, constraints='center')",
        "scale(karno) + center(age) + standardize(diagtime) + scale(prior, center=False)",
        "C(karno // 50) + I(age > 60) + {np.log1p(prior)} + Q('diagtime')",
    ],
)
def test_names_and_columns_are_those_of_formulaic(veteran, right):
    expected = formulaic.model_matrix(right, veteran).iloc[:, 1:].astype(float)
    if "2:age" in right:  # which formulaic names without its factor
        assert_allclose(expected.age, 2 * veteran.age)
    model = model_of(right, veteran)
    assert list(model.names) == list(expected.columns)
    assert_allclose(matrix(model), expected, atol=1e-10)
    assert_allclose(encoded(model, veteran[5:7]), expected[5:7], atol=1e-10)


@pytest.mark.parametrize(
    ("term", "from_r"),  # predict() of R's basis at 0, 3, 20 and 100, to five places
    [
        (
            "ns(diagtime, df=3)",
            "0.10406 -0.21480 0.11074 -0.19182 0.40393 -0.20824 "
            "0.14125 0.57475 -0.25619 -0.41112 0.34859 1.06253",
        ),
        (
            "ns(diagtime, knots=c(5, 10), Boundary.knots=c(2, 50))",
            "0.20208 -0.42942 0.22734 -0.09858 0.21132 -0.11187 "
            "0.35053 0.46607 -0.12910 -1.96313 0.42166 2.54147",
        ),
        ("ns(diagtime)", "-0.00932 0.01865 0.17714 0.92298"),
        (
            "poly(diagtime, 2)",
            "-0.07089 0.09053 -0.04665 0.04504 0.09071 -0.12377 0.73714 1.11198",
        ),
    ],
)
def test_bases_are_those_of_r(veteran, term, from_r):
    expected = np.array(from_r.split(), dtype=float).reshape(4, -1)
    basis = encoded(model_of(term, veteran), {"diagtime": [0, 3, 20, 100]})
    assert_allclose(basis, expected, atol=5.1e-6)


def test_a_natural_spline_keeps_its_rank_when_a_quantile_is_the_least_value(veteran):
    assert np.mean(veteran.diagtime <= 5) > 1 / 3
    columns = matrix(model_of("ns(np.maximum(diagtime, 5), df=3)", veteran))
    assert np.linalg.matrix_rank(columns - columns.mean(axis=0)) == 3


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I((age > 60) + (karno < 60) + (prior > 0))", "1*(age > 60) + 1*(karno < 60) + prior/10"),
        ("I((age > 60) - (karno < 60))", "1*(age > 60) - 1*(karno < 60)"),
        ("I(-(age > 60))", "-1*(age > 60)"),
        ("np.add(age > 60, karno < 60)", "1*(age > 60) + 1*(karno < 60)"),
        ("exp10(karno / 100)", "10**(karno / 100)"),
        ("np.where(age > 60, 'hi', 'lo')", "1*(age <= 60)"),
        ("I((karno >= karno.median()) * (trt == 2))", "(karno >= 60) * (trt - 1)"),
        ("np.minimum(karno, np.quantile(karno, .9))", "karno - (karno > 80) * (karno - 80)"),
        ("I(karno - karno.mean())", "karno - karno.mean()"),
        ("I(age / np.max(age))", "age / 81"),
        ("I(age - age[trt == 2].min())", "age - 35"),
        ("np.digitize(karno, np.quantile(karno, [.25, .5]))", "1*(karno >= 40) + 1*(karno >= 60)"),
        ("np.select([age > 65, age > 50], [2, 1], 0)", "1*(age > 65) + 1*(age > 50)"),
        ("np.sum([age > 65, age > 50], axis=0)", "1*(age > 65) + 1*(age > 50)"),
        ("{celltype.str.startswith('s')}", "1*(celltype > 'm')"),
        ("{celltype.isin(['large', 'adeno'])}", "1*(celltype < 'm')"),
        ("{(karno.where(trt == 1) > 50).fillna(False)}", "(karno > 50) * (2 - trt)"),
        ("{poly(age, 2, raw=True)[:, 1]}", "age**2"),
        ("{trt.map({1: 0.5, 2: 7})}", "6.5*trt - 6"),
    ],
)
def test_a_term_has_its_value_in_the_fit_and_in_any_batch(veteran, term, value):
    expected = veteran.eval(value, engine="python").to_numpy(float)[:, None]
    model = model_of(term, veteran)
    assert_allclose(matrix(model), expected, atol=1e-12)
    for batch in [7], [136, 7, 70], list(range(60, 100)):
        assert_allclose(encoded(model, veteran.iloc[batch]), expected[batch], atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "{age.rank()}",
        "np.cumsum(age)",
        "I(age * np.arange(137))",
        "{age.groupby(trt).transform('mean')}",
        "I(age - np.sort(age))",
        "{lag(age).fillna(0)}",
        "np.interp(age, np.sort(age), np.sort(karno))",
    ],
)
def test_a_term_that_works_across_rows_is_not_applied_to_new_data(veteran, term):
    with pytest.raises(ValueError, match="may make a row depend on the other rows"):
        encoded(model_of(term, veteran), veteran)


@pytest.mark.parametrize(
    "right",
    [
        "scale(karno) + center(age) + standardize(diagtime)",
        "bs(karno, df=5) + ns(age, df=3) + poly(diagtime, 3)",
        "cr(karno, df=3, constraints='center') + cc(age, df=3, constraints='center')",
        "I(karno > karno.median()) + I(age / age[trt == 1].std())",
    ],
)
def test_what_is_learned_with_counts_is_learned_from_repeated_rows(veteran, right):
    counts = np.random.default_rng(0).integers(0, 3, 137) * (1 + 3 * (veteran.karno > 70))
    counted = model_of(right, veteran, counts=counts)
    repeated = model_of(right, veteran.loc[veteran.index.repeat(counts)])
    new = veteran[counts > 0]
    assert_allclose(encoded(counted, new), encoded(repeated, new), atol=1e-10)
    assert_same_data(counted, repeated)


def test_names_that_differ_only_in_symbols_keep_their_own_state(veteran):
    data = veteran.rename(columns={"karno": "CD4+", "age": "CD4-"})
    model = model_of("scale(`CD4+`) + scale(`CD4-`) + I(`CD4+` / `CD4-`)", data)
    X = veteran[["karno", "age"]]
    expected = ((X - X.mean()) / X.std()).assign(ratio=X.karno / X.age)
    assert_allclose(matrix(model), expected)
    assert_allclose(encoded(model, data[:2]), expected[:2])


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float16"])
def test_narrow_floats_are_compared_as_pandas_does(veteran, dtype):
    data = veteran.assign(dose=(np.arange(137) % 3 + 1) / 10).astype({"dose": dtype})
    model = model_of("I(dose > 0.2) + {dose.between(0.1, 0.1)}", data)
    assert matrix(model)[:3].tolist() == [[0, 1], [0, 0], [1, 0]]
    assert encoded(model, {"dose": [0.1, 0.2, 0.3]}).tolist() == [[0, 1], [0, 0], [1, 0]]
    factor = model_of("C(dose)", data)
    assert factor.names == ("C(dose)[T.0.2]", "C(dose)[T.0.3]")
    assert encoded(factor, {"dose": 0.2}).tolist() == [[1, 0]]


@pytest.mark.parametrize("name", ["C", "center", "collect", "num_rows", "I", "c", "np", "ph.ecog"])
def test_a_column_may_have_any_name(veteran, name):
    model = model_of(
        f"{name} + C(trt) + center(age) + I(np.log({name}))",
        veteran.rename(columns={"karno": name}),
    )
    assert_same_data(model, model_of("karno + C(trt) + center(age) + log(karno)", veteran))


@pytest.mark.parametrize(
    "left",
    [
        "Surv(death.fillna(seen), status)",
        "Surv(np.where(status == 1, death, seen), death.notna())",
        "Surv(np.fmin(death, seen), (status == 1) & (death > 0))",
        "Surv(death.where(status == 1, seen), ~np.isnan(death))",
    ],
)
def test_missingness_is_judged_after_evaluation(veteran, left):
    dead = veteran.status == 1
    data = veteran.assign(death=veteran.time.where(dead), seen=veteran.time.mask(dead))
    assert_same_data(model_of("karno", data, left), model_of("karno", veteran))


@pytest.mark.parametrize(
    "term",
    ["np.where(x > 50, 1, 0)", "I((x > 50) | (age > 99))", "{x.isin([60, 70])}", "C(x > 50)"],
)
def test_no_function_hides_a_missing_value(veteran, term):
    data = veteran.assign(x=veteran.karno.mask(veteran.index < 4))
    with pytest.raises(ValueError, match=r"missing.* 4 rows \(0, 1, 2, 3"):
        model_of(term, data)
    model = model_of(term, data, missing="drop")
    assert_same_data(model, model_of(term, data[4:]))
    with pytest.raises(ValueError, match=r"is missing in 1 row \(0"):
        encoded(model, data[3:5])


def test_a_gap_is_filled_in_new_data_as_in_the_fit(veteran):
    data = veteran.assign(x=veteran.karno.mask(veteran.index < 4))
    data = data.assign(cell=veteran.celltype.mask(veteran.index > 130).astype("category"))
    model = model_of("{x.fillna(x.median())} + {x.isna()} + {cell.fillna('other')}", data)
    assert model.n_obs == 137
    new = {"x": [None, 20], "cell": ["adeno", None]}
    assert encoded(model, new).tolist() == [[60, 1, 0, 0, 0, 0], [20, 0, 0, 0, 0, 1]]


def test_dropping_every_censored_row_is_pointed_out(veteran):
    data = veteran.assign(time=veteran.time.where(veteran.status == 1))
    with pytest.warns(UserWarning, match="No censored row is left after dropping 9 rows"):
        model_of("karno", data, missing="drop")
    with pytest.warns(UserWarning, match="No censored row is left after dropping 9 rows"):
        RankAFT(data.time, data.status, data.karno, missing="drop")
    uncensored = veteran.assign(status=1, karno=veteran.karno.where(veteran.status == 1))
    assert model_of("karno", uncensored, missing="drop").n_dropped == 9


def test_an_ordered_category_keeps_its_order_in_any_batch(veteran):
    order = ["squamous", "smallcell", "adeno", "large"]
    data = veteran.assign(cell=pd.Categorical(veteran.celltype, ["unused", *order], ordered=True))
    model = model_of("I(cell > 'smallcell') + {cell.cat.codes}", data)
    assert matrix(model)[[0, 15, 45, 54]].tolist() == [[0, 0], [0, 1], [1, 2], [1, 3]]
    assert encoded(model, {"cell": "large"}).tolist() == [[1, 3]]
    assert encoded(model, data[:0]).shape == (0, 2)


@pytest.mark.parametrize("kind", ["naive", "zoned", "python"])
def test_times_may_be_differences_of_dates(veteran, kind):
    start = pd.Series(pd.Timestamp("2020-01-01", tz="Asia/Tokyo" if kind == "zoned" else None))
    start = start[0] + pd.to_timedelta(veteran.age, "D")
    data = veteran.assign(start=start, stop=start + pd.to_timedelta(veteran.time, "D"))
    if kind == "python":
        data = data.assign(start=data.start.dt.date, stop=data.stop.dt.date)
        assert type(data.start[0]) is datetime.date
    model = model_of("{start.dt.day_of_year}", data, "Surv((stop - start).dt.days, status)")
    assert_allclose(matrix(model)[:, 0], veteran.age + 1)
    assert_same_data(model, model_of("age", veteran))
    with pytest.raises(TypeError, match="start holds dates"):
        model_of("start", data)


def test_one_row_with_a_cut_column_is_predicted(veteran):
    data = veteran.assign(band=pd.cut(veteran.age, [0, 50, 65, 100]))
    result = model_of("band + karno", data).fit()
    expected = result.predict_median(data)[0]
    assert result.predict_median(data.iloc[0]) == pytest.approx(expected)
    assert result.predict_median({"band": "(65, 100]", "karno": 60}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("factor(trt)", ["2"]),
        ("as.factor(prior)", ["10"]),
        ("factor(trt, levels=c(2, 1))", ["1"]),
        ("factor(trt, labels=c('standard', 'test'))", ["test"]),
        ("relevel(celltype, ref='smallcell')", ["adeno", "large", "squamous"]),
        ("relevel(factor(celltype), 2)", ["adeno", "smallcell", "squamous"]),
        ("relevel(factor(prior), ref='10')", ["0"]),
    ],
)
def test_rs_factors_have_rs_levels(veteran, term, levels):
    model = model_of(term, veteran)
    assert [name.rpartition("[T.")[2][:-1] for name in model.names] == levels
    column = next(name for name in ("celltype", "prior", "trt") if name in term)
    values = veteran[column].astype(str).replace({"2": "test"} if "labels" in term else {})
    assert (matrix(model) == (values.to_numpy()[:, None] == np.array(levels))).all()
    assert (encoded(model, veteran[-1:]) == matrix(model)[-1:]).all()


def test_rs_special_terms_are_the_arguments(veteran):
    data = veteran[["time", "status", "karno", "celltype", "trt", "age"]]
    data = data.assign(id=np.arange(137) // 2)
    result = model_of(". + strata(celltype, trt) + cluster(id) + offset(log(age))", data).fit()
    strata = "celltype=" + data.celltype + ", trt=" + data.trt.astype(str)
    time = data.time / data.age
    expected = RankAFT(time, data.status, data.karno, strata=strata, clusters=data.id).fit()
    assert result.names == ("karno",)
    assert_allclose([result.coef, result.se], [expected.coef, expected.se], rtol=1e-6)
    assert list(result.intercept) == list(expected.intercept)
    encoder = result.model._encoder
    assert_allclose(encoder.offset_terms(data[:3])[0], np.log(data.age[:3]))
    assert encoder.strata(data[-2:]).tolist() == strata[-2:].tolist()
    with pytest.raises(ValueError, match=r"has strata\(\), so leave out strata="):
        model_of("karno + strata(trt)", data, strata="celltype")


@pytest.mark.parametrize(
    "right",
    [
        "(a + b + c + d + e + f + g + h)**8 * site * poly(a, 3)",
        " * ".join(f"I(a + {k})" for k in range(40)),
        ":".join(f"C(a > {k / 40})" for k in range(1, 30)),
    ],
)
def test_too_many_columns_are_counted_and_not_made(right):
    rng = np.random.default_rng(0)
    data = {name: rng.random(300) for name in "abcdefghy"} | {"site": list("pqrstu") * 50}
    with pytest.raises(ValueError, match="limit for a model is 1,000"):
        model_of(right, data, "y")


def test_unknown_statuses_are_missing_and_several_censored_ones_are_named(veteran):
    vital = np.where(veteran.status, "Dead", "Alive").astype(object)
    vital[:3] = "Unknown", "[Not Available]", "unknown"
    data, left = veteran.assign(vital=vital), "Surv(time, vital == 'Dead')"
    with pytest.raises(ValueError, match=r"'vital' \(as 'Unknown', .* in 3 rows"):
        model_of("karno", data, left)
    expected = model_of("karno", veteran[3:])
    assert_same_data(model_of("karno", data, left, missing="drop"), expected)
    assert_same_data(
        model_of("karno", data, "Surv(time, vital != 'Alive')", missing="drop"), expected
    )
    vital[:3] = "Lost"
    data = veteran.assign(vital=vital)
    with pytest.warns(UserWarning, match="all of 'Alive', 'Lost' count as censored"):
        warned = model_of("karno", data, left)
    assert_same_data(warned, model_of("karno", data, "Surv(time, ~vital.isin(['Alive', 'Lost']))"))


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_censored"])
def test_a_censoring_flag_as_the_event_is_pointed_out(veteran, name):
    data = veteran.assign(**{name: 1 - veteran.status})
    with pytest.warns(UserWarning, match=f"{name} == 0"):
        model_of("karno", data, f"Surv(time, {name})")
    with pytest.warns(UserWarning, match=f"{name} == 0"):
        RankAFT(data.time, data[name], data.karno)
    assert model_of("karno", data, f"Surv(time, {name} == 0)").n_events == 128
    assert RankAFT(data.time, data[name] == 0, data.karno).n_events == 128


def test_terms_are_described_with_clean_labels(veteran):
    right = "C(celltype, contr.sum) + relevel(factor(trt), '2') * log(karno) + ns(age, 2)"
    model = model_of(right + " + I(prior > 0)", veteran, strata=np.arange(137) % 2)
    description = model._encoder.describe(model._equation.design)
    cell, trt, karno, age, prior, both = description.terms
    assert [(term.label, term.kind) for term in description.terms] == [
        ("celltype", "factor"),
        ("trt", "factor"),
        ("log(karno)", "numeric"),
        ("age", "basis"),
        ("prior > 0", "factor"),
        ("trt × log(karno)", "interaction"),
    ]
    for term in cell, trt, prior:
        assert_allclose(term.coding[term.factors[0].codes], matrix(model)[:, term.columns])
    assert trt.factors[0].levels[trt.factors[0].reference] == 2
    assert both.column_labels == ("trt: 1 × log(karno)",)
    assert (karno.variables, age.has_basis) == (("karno",), True)
    assert description.variables["trt"].levels == (1, 2)
    assert description.variables["age"].values.tolist() == veteran.age.tolist()


def test_a_minus_sign_does_not_quietly_lose_an_offset(veteran):
    with pytest.raises(ValueError, match=r"write \+ offset\(-x\)"):
        model_of("karno - offset(log(age))", veteran)
    expected = RankAFT(veteran.time * veteran.age, veteran.status, veteran.karno).fit()
    assert_allclose(model_of("karno + offset(-log(age))", veteran).fit().coef, expected.coef)

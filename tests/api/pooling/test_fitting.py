"""One model over several imputed tables."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import InferenceWarning, RankAFT, datasets
from rankaft._api.pooling.fitting import fit_imputed
from rankaft._api.pooling.tasks import for_each
from rankaft._support.messages import Phrase

pd = pytest.importorskip("pandas")
pytest.importorskip("formulaic")
LEFT = "Surv(time, status) ~ "


def completions(data, name="karno", m=3):
    """A third of one column is drawn anew for each table."""
    rng, gaps = np.random.default_rng(0), np.arange(len(data)) % 3 == 0
    drawn = (data[name] + rng.normal(0, 9, len(data)) for _ in range(m))
    return [data.assign(**{name: data[name].where(~gaps, values)}) for values in drawn]


@pytest.fixture
def frames(veteran):
    return completions(veteran)


def test_the_result_is_rubins_rules_on_the_separate_fits(frames):
    formula = LEFT + "karno + celltype"
    pooled = fit_imputed(formula, iter(frames), scores="logrank")
    fits = [RankAFT.from_formula(formula, frame, scores="logrank").fit() for frame in frames]
    coef, se = (np.array([getattr(fit, name) for fit in fits]) for name in ("coef", "se"))
    within, between = (se**2).mean(axis=0), 4 / 3 * coef.var(axis=0, ddof=1)
    assert_allclose([pooled.coef, pooled.se**2], [coef.mean(axis=0), within + between])
    assert_allclose(pooled.df, 2 * (1 + within / between) ** 2)
    assert_allclose(pooled.anova().statistics[0], (pooled.coef[0] / pooled.se[0]) ** 2)
    assert_allclose(pooled.to_frame(0.9)[["lower", "upper"]], pooled.conf_int(0.9))
    assert f"{pooled.se[0]:.4f}" in pickle.loads(pickle.dumps(pooled)).summary()
    rows = {"karno": [51, 50], "celltype": "large"}
    ratio = pooled.compare(rows, rows | {"karno": 50})
    assert_allclose(np.log([ratio.lower[0], ratio.upper[0]]), pooled.conf_int()[0])


@pytest.mark.parametrize(
    "terms",
    [
        "bs(karno, df=4) + scale(age)",
        "poly(karno, 2) + I(karno > karno.mean())",
        "center(karno) * trt + offset(scale(karno) / 9) + strata(karno > karno.quantile(0.43))",
    ],
)
def test_every_fit_encodes_a_row_as_all_the_tables_together_would(terms, frames):
    whole = pd.concat(frames, ignore_index=True)
    expected = RankAFT.from_formula(LEFT + terms, whole)._encoder
    for fit in fit_imputed(LEFT + terms, frames).fits:
        own, imputed = fit._fitted.encoder, ["karno" in name for name in fit.names]
        assert_allclose(own.encode(whole)[imputed], expected.encode(whole)[imputed], atol=1e-12)
        assert_allclose(own.offset_terms(whole).get(0, 0), expected.offset_terms(whole).get(0, 0))
        assert np.array_equal(own.strata(whole), expected.strata(whole))


def test_equal_tables_give_the_single_fit_and_a_warning(veteran):
    formula, rows = LEFT + "poly(karno, 2) + C(celltype, contr.sum)", veteran.iloc[:9]
    single = RankAFT.from_formula(formula, veteran).fit()
    with pytest.warns(InferenceWarning, match="Every table gives the same fit"):
        pooled = fit_imputed(formula, [veteran] * 3)
    assert_allclose(pooled.conf_int(), single.conf_int())
    assert_allclose(pooled.anova().pvalues, single.anova().pvalues)
    assert_allclose(pooled.missing_information, 0)
    assert pooled.summary(brief=True)._table.rows == single.summary(brief=True)._table.rows
    for kind, points in ("survival", [0.5, 90]), ("quantile", [0.1, 0.5]), ("restricted_mean", 90):
        own, expected = (
            getattr(r, f"predict_{kind}")(rows, points, level=0.9) for r in (pooled, single)
        )
        for part in "estimate", "lower", "upper":
            assert_allclose(getattr(own, part), getattr(expected, part), atol=1e-9)


def test_medians_pool_on_the_log_scale_and_keep_to_what_was_survived(frames):
    pooled, rows = fit_imputed(LEFT + "karno", frames), {"karno": [20, 90]}
    medians = [fit.predict_median(rows) for fit in pooled.fits]
    assert_allclose(pooled.predict_median(rows), np.exp(np.log(medians).mean(axis=0)))
    assert (pooled.predict_quantile(rows, 0.02, given=30, level=0.999).lower >= 30).all()
    assert (pooled.predict_restricted_mean(rows, [5, 9], level=0.999).upper <= [5, 9]).all()


@pytest.mark.filterwarnings("ignore:The estimating function bends")
def test_clusters_bound_the_degrees_of_freedom_and_counts_of_events_pool():
    frames = completions(pd.DataFrame(datasets.load("cgd")), "age")
    options = {"subjects": "subject", "recurrent": True}
    pooled = fit_imputed("Surv(entry, time, event) ~ treated + age", frames, **options)
    assert (pooled.df < np.mean([fit.df for fit in pooled.fits], axis=0)).all()
    row = {"treated": 0, "age": 12}
    counts = [fit.predict_mean_count(row, 200) for fit in pooled.fits]
    assert_allclose(
        pooled.predict_mean_count(row, 200, level=0.9).estimate, np.sqrt(counts).mean() ** 2
    )


def test_a_warning_that_every_table_brings_is_given_once(frames):
    with pytest.warns(UserWarning, match="^The event is the column") as caught:
        fit_imputed("Surv(time, censored) ~ karno", [f.assign(censored=f.status) for f in frames])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.iloc[1:], "table 1 has 137 and table 2 has 136"),
        (lambda f: f.iloc[::-1], "Tables 1 and 2 have different rows"),
        (lambda f: f.assign(time=f.time + (f.index == 7)), r"different outcomes in 1 row \(7,"),
        (
            lambda f: f.assign(karno=f.karno.mask(f.index == 5)),
            r"table 2 of 3.*'karno'.*\(5,.*Impute",
        ),
        (
            lambda f: f.assign(karno=f.karno * (f.index != 5)),
            r"table 2 of 3.*not finite in 1 row \(5,",
        ),
        (lambda f: f.drop(columns="karno"), "table 2 of 3: There is no column 'karno'"),
        (lambda f: f.replace({"large": "adeno"}), r"different levels.*\[T.large\]"),
    ],
)
def test_tables_that_do_not_belong_together_are_refused(change, message, frames):
    frames = [frame.assign(karno=frame.karno.abs()) for frame in frames]
    frames[1] = change(frames[1])
    with pytest.raises(ValueError, match=message):
        fit_imputed(LEFT + "ns(log(karno), 2) + celltype", frames)


def test_tables_with_different_counts_are_refused(frames):
    frames = [frame.assign(n=1 + (frame.index == k)) for k, frame in enumerate(frames)]
    with pytest.raises(ValueError, match="Tables 1 and 2 have different rows"):
        fit_imputed(LEFT + "karno + ns(age, 2)", frames, counts="n")


def test_warnings_that_differ_in_their_numbers_are_one_and_say_where_score_intervals_are():
    def task(end):
        advice = f"It is about {end} to 2; prefer " + Phrase.SCORE_INTERVALS + "."
        warnings.warn(InferenceWarning(advice), stacklevel=1)

    (caution,) = for_each(task, [0.5, -0.25, -np.inf, 1e-9])[1]
    assert str(caution).endswith('0.5 to 2; prefer conf_int(method="score") on single tables.')


def test_a_level_that_one_table_lacks_is_named(frames):
    frames[2] = frames[2].replace({"adeno": "large"})
    with pytest.raises(ValueError, match=r"table 3 of 3: C\(celltype\) lacks the level 'adeno'"):
        fit_imputed(LEFT + "karno + C(celltype)", frames)


def test_what_cannot_be_pooled_is_refused_by_name(frames):
    for options in {"missing": "drop"}, {"variance": None}, {"constraint": ("karno", 0)}:
        with pytest.raises(ValueError, match=f"cannot be pooled with {next(iter(options))}="):
            fit_imputed(LEFT + "karno", frames, **options)
    with pytest.raises(TypeError, match="list of tables"):
        fit_imputed(LEFT + "karno", frames[0])
    with pytest.raises(ValueError, match="at least two"):
        fit_imputed(LEFT + "karno", frames[:1])
    with pytest.raises(ValueError, match="table 1 of 3: There are no standard errors"):
        fit_imputed(LEFT + "karno + alive", [f.assign(alive=1 - f.status) for f in frames])

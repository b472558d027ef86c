import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankaft
from rankaft import RankAFT, UnboundedWarning, plot

figure = pytest.importorskip("matplotlib.figure")


@pytest.fixture
def ax():
    canvas = figure.Figure()
    yield canvas.subplots()
    canvas.savefig(io.BytesIO())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def fit(right_side, data, **options):
    pytest.importorskip("formulaic")
    return RankAFT.from_formula(f"Surv(time, status) ~ {right_side}", data, **options).fit()


def row_labels(ax):
    return [label.get_text().strip() for label in ax.get_yticklabels()]


def band_at(ax, x):
    vertices = ax.collections[0].get_paths()[0].vertices
    heights = vertices[vertices[:, 0] == x, 1]
    return heights.min(), heights.max()


def test_the_forest_plot_shows_ratios_and_intervals_under_any_names(sample, ax):
    result = RankAFT(*sample, names=["$ per $^", "_b"]).fit()
    assert plot.forest(result, level=0.8, ax=ax) is ax
    assert_allclose(ax.lines[1].get_xdata(), result.time_ratios)
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], np.exp(result.conf_int(0.8))
    )


def test_survival_curves_are_the_predictions(model, ax):
    result = model.fit()
    plot.survival(result, [[0.5, 0], [-0.5, 1]], labels=["a", "b"], ax=ax)
    times, survival = ax.lines[1].get_data()
    assert_allclose(survival, result.predict_survival([-0.5, 1], times)[0])
    assert legend(ax) == ["a", "b"]


def test_residual_curves_are_kaplan_meier_by_level(veteran, ax):
    pytest.importorskip("formulaic")
    result = RankAFT.from_formula("Surv(time, status) ~ karno + celltype", veteran).fit()
    plot.residual_survival(result, "celltype", ax=ax)
    assert legend(ax) == [
        "adeno (n = 27)",
        "large (n = 27)",
        "smallcell (n = 48)",
        "squamous (n = 35)",
    ]
    rows = veteran.celltype == "squamous"
    data = stats.CensoredData.right_censored(result.residuals[rows], veteran.status[rows] == 0)
    x, y = ax.lines[3].get_data()
    assert_allclose(y[1:], stats.ecdf(data).sf.evaluate(x[1:] + 1e-9), atol=1e-12)


def test_imputed_ranks_line_up_with_the_callers_rows(sample, ax):
    result = RankAFT(*sample, strata=np.arange(200) % 3).fit()
    plot.imputed_ranks(result, np.arange(200), ax=ax)
    rows, ranks = ax.lines[0].get_data()
    assert sorted(rows) == np.flatnonzero(sample.event).tolist()
    assert_allclose(ranks, result.model.imputed_ranks(result.coef)[rows.astype(int)])


def test_the_score_profile_is_the_test_statistic(model, ax):
    plot.score_profile(model.fit(), "age", ax=ax)
    values, statistics = ax.lines[1].get_data()
    assert statistics[5] == pytest.approx(model.score_test("age", values[5]).statistic, rel=0.02)


def test_a_plot_makes_its_own_axes(model):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = plot.residual_survival(model.fit(), "age")
    assert len(ax.lines) == 4
    pyplot.close(ax.figure)


def test_a_series_in_another_order_is_refused(veteran, ax):
    result = RankAFT(veteran.time, veteran.status, veteran.karno).fit()
    assert plot.imputed_ranks(result, veteran.age, ax=ax).get_xlabel() == "age"
    with pytest.raises(ValueError, match="different indexes"):
        plot.imputed_ranks(result, veteran.age.sort_values(), ax=ax)


def test_the_forest_plot_selects_and_relabels_terms_and_shows_reference_rows(veteran, ax):
    result = fit("celltype + C(trt) + karno + bs(age, df=3)", veteran)
    labels = {"trt": "Arm", "trt: 2": "Test", "celltype[T.large]": "Large"}
    plot.forest(result, terms=["trt", "age", "celltype[T.large]"], labels=labels, ax=ax)
    assert row_labels(ax) == ["Arm", "1", "Test", "age", "celltype", "adeno", "Large"]
    ratios = ax.lines[1].get_xdata()
    assert np.flatnonzero(np.isfinite(ratios)).tolist() == [2, 6]
    assert_allclose(ratios[[2, 6]], result.time_ratios[[3, 0]])
    assert ax.lines[2].get_xydata().tolist() == [[1, 1], [1, 5]]
    for wrong in {"terms": "karmo"}, {"labels": {"karmo": "Score"}}:
        with pytest.raises(ValueError, match="Did you mean 'karno'"):
            plot.forest(result, ax=ax, **wrong)


@pytest.mark.parametrize("unit", [1e-5, 1e-2, 0.3, -1, 3, -10, 30])
def test_the_forest_plot_has_a_tick_at_one_on_any_scale(sample, ax, unit):
    plot.forest(RankAFT(sample.time, sample.event, sample.X / unit).fit(), terms="x1", ax=ax)
    assert ax.get_xlim()[0] < 1 < ax.get_xlim()[1]
    assert 1 in ax.get_xticks()
    assert 2 <= len(ax.get_xticks()) <= 8


def test_an_open_score_interval_runs_to_the_edge(veteran, ax):
    veteran.loc[veteran.celltype == "large", "status"] = 0
    with pytest.warns(UnboundedWarning):
        result = fit("celltype", veteran)
    plot.forest(result, method="score", ax=ax)
    assert np.isnan(ax.lines[1].get_xdata()[2])
    expected = np.exp(result.conf_int(method="score")[0, 0]), ax.get_xlim()[1]
    assert_allclose(ax.collections[0].get_segments()[2][:, 0], expected)


def test_survival_curves_have_bands_and_stop_with_follow_up_unless_asked(sample, model, ax):
    result, long_lived, end = model.fit(), [[0.5, -4]], sample.time.max()
    plot.survival(result, long_lived, level=0.9, ax=ax)
    assert ax.lines[0].get_xdata().max() == pytest.approx(end)
    time = ax.lines[0].get_xdata()[20]
    limits = result.predict_survival(long_lived, time, level=0.9)
    assert band_at(ax, time)[0] == pytest.approx(limits.lower[0])
    plot.survival(result, long_lived, until=3 * end, ax=ax)
    assert ax.lines[1].get_xdata().max() == pytest.approx(3 * end)
    assert "End of follow-up" in legend(ax)


def test_an_effect_is_the_comparison_with_the_median(veteran, ax):
    result = fit("bs(age, df=3) * C(trt) + celltype", veteran)
    plot.effect(result, "age", at={"trt": 2}, level=0.8, ax=ax)
    ages, ratios = ax.lines[0].get_data()
    others = {"trt": 2, "celltype": "large"}
    expected = result.compare({"age": ages, **others}, {"age": 62, **others}, level=0.8)
    assert_allclose(ratios, expected.estimate)
    assert_allclose(band_at(ax, ages[3]), (expected.lower[3], expected.upper[3]))
    assert (legend(ax), ax.get_ylabel()) == (["trt = 2"], "Time ratio against 62")


def test_a_factors_effect_is_against_its_reference_level(veteran, ax):
    result = fit("C(celltype, contr.treatment('large')) + karno", veteran)
    plot.effect(result, "celltype", ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), np.insert(result.time_ratios[:3], 1, 1))
    with pytest.raises(ValueError, match="no variable 'age'"):
        plot.effect(result, "age", ax=ax)


def test_the_drift_runs_from_the_early_effect_to_the_late_one(ax):
    rng = np.random.default_rng(0)
    arm = np.arange(4000) % 2
    result = RankAFT(np.exp((1 + arm / 2) * rng.normal(size=4000)), None, {"arm": arm}).fit()
    plot.drift(result, "arm", ax=ax)
    shares, ratios = ax.lines[0].get_data()
    # The arms' quantiles differ by half the normal one. The curve is one Newton step from β̂, so
    # it follows that where the drift is small.
    near = np.abs(shares - 0.5) < 0.3
    assert_allclose(np.log(ratios[near]), stats.norm.ppf(shares[near]) / 2, atol=0.1)
    assert band_at(ax, shares[0])[1] < result.time_ratios[0] < band_at(ax, shares[-1])[0]


def test_an_unbounded_coefficient_has_no_drift(ax):
    rng = np.random.default_rng(0)
    rare = np.arange(200) < 10
    X = {"rare": rare, "age": rng.normal(size=200)}
    with pytest.warns(UnboundedWarning):
        result = RankAFT(rng.lognormal(size=200), np.arange(200) >= 20, X).fit()
    with pytest.raises(ValueError, match="do not bound the effect of 'rare'"):
        plot.drift(result, "rare", ax=ax)


def test_groups_keep_the_order_of_a_categorical_and_skip_dropped_rows(veteran, ax):
    veteran.loc[0, "karno"] = np.nan
    result = RankAFT(veteran.time, veteran.status, veteran.karno, missing="drop").fit()
    order = ["squamous", "large", "smallcell", "adeno"]
    plot.residual_survival(
        result, veteran.celltype.astype("category").cat.reorder_categories(order), ax=ax
    )
    assert legend(ax)[:2] == ["squamous (n = 34)", "large (n = 27)"]


def test_numbers_and_dates_are_cut_at_their_quartiles(model, ax):
    result = model.fit()
    plot.residual_survival(result, 100_000 + np.arange(200), ax=ax)
    assert legend(ax)[:2] == ["100000 to 100049 (n = 50)", "100050 to 100099 (n = 50)"]
    plot.residual_survival(result, np.datetime64("2020-01-01") + np.arange(200), ax=ax)
    assert legend(ax)[4] == "2020-01-01 to 2020-02-19 (n = 50)"


def heart(**options):
    data = rankaft.datasets.load("heart")
    X = {name: data[name] for name in ("age", "transplant")}
    model = RankAFT(data["time"], data["event"], X, entry=data["entry"], subjects=data["subject"])
    return data, model.fit(**options)


def on_the_same_times(observed, fitted):
    times, survival = observed.get_data()
    return survival, np.interp(times, *fitted.get_data())


@pytest.mark.parametrize("kind", ["weights and strata", "histories"])
def test_without_effects_the_fitted_curve_is_kaplan_meiers(veteran, ax, kind):
    nothing = {"constraint": (None, 0), "variance": None}
    if kind == "histories":
        result = heart(**nothing)[1]
    else:
        design = {"weights": veteran.age, "strata": veteran.celltype}
        result = RankAFT(veteran.time, veteran.status, veteran.karno, **design).fit(**nothing)
    plot.kaplan_meier(result, ax=ax)
    for observed, fitted in zip(ax.lines[:-2:2], ax.lines[1:-2:2], strict=True):
        assert_allclose(*on_the_same_times(observed, fitted), atol=1e-9)


def test_the_observed_curve_counts_a_row_only_after_its_entry(ax):
    data, result = heart()
    plot.kaplan_meier(result, "transplant", given=30, ax=ax)
    entry, time, event = (data[key][data["transplant"] == 1] for key in ("entry", "time", "event"))
    times, survival = ax.lines[2].get_data()
    hazards = [
        event[time == t].sum() / ((entry < t) & (t <= time)).sum() for t in times[1:].round(6)
    ]
    assert_allclose(survival[1:], np.cumprod(1 - np.array(hazards)))
    assert ax.lines[3].get_xydata()[0] == pytest.approx([30, 1])
    assert legend(ax)[:2] == ["0 (n = 103)", "1 (n = 69)"]


def simulated(kind, n=4000):
    """A true model, whose censoring and entry depend on a covariate that the groups mix."""
    rng = np.random.default_rng(1)
    arm, x, offset = np.arange(n) % 2, rng.normal(size=n), rng.normal(size=n) / 2
    time, X = np.exp(arm + x + offset + rng.normal(size=n) / 2), {"arm": arm, "x": x}
    limit = np.where(x > 0, 1.5, 20) * rng.uniform(0.5, 1, n)
    if kind == "right":
        return RankAFT(np.minimum(time, limit), time < limit, X, offset=offset)
    if kind == "intervals":
        return RankAFT(np.ceil(2 * time) / 2, None, X, offset=offset, rounded_to=0.5, rounding="up")
    if kind == "left":
        lower = np.where(time < 0.5, 0, time)
        return RankAFT.from_intervals(lower, np.maximum(time, 0.5), X, offset=offset)
    # Those who reach a switch age at 1/e of the rate from then on.
    baseline, switch = np.exp(x + rng.normal(size=n) / 2), rng.exponential(size=n)
    late = np.flatnonzero(baseline > switch)
    ends = np.append(np.minimum(baseline, switch), (switch + np.e * (baseline - switch))[late])
    who, second = np.append(np.arange(n), late), np.arange(n + len(late)) >= n
    event, entry = second | (baseline <= switch)[who], second * switch[who]
    return RankAFT(ends, event, {"arm": second * 1, "x": x[who]}, entry=entry, subjects=who)


@pytest.mark.parametrize("kind", ["right", "intervals", "left", "histories"])
def test_under_a_true_model_observed_and_fitted_curves_agree_and_residuals_coincide(ax, kind):
    result = simulated(kind).fit(variance=None)
    plot.kaplan_meier(result, "arm", given=0.5, ax=ax)
    curves = [np.interp([1, 2, 4], *line.get_data()) for line in ax.lines[:4]]
    assert_allclose(curves[::2], curves[1::2], atol=0.03)
    assert np.abs(curves[0] - curves[2]).max() > 0.15
    ax.clear()
    plot.residual_survival(result, "arm", ax=ax)
    assert_allclose(*(np.interp([0, 0.5], *line.get_data()) for line in ax.lines), atol=0.06)


def test_the_forest_plot_draws_no_ratio_for_a_term_that_interacts_with_a_spline(veteran, ax):
    result = fit("C(trt) * ns(age, 2) + karno", veteran)
    plot.forest(result, ax=ax)
    drawn = ax.lines[1].get_xdata()
    assert_allclose(drawn[~np.isnan(drawn)], [result.time_ratios[result.names.index("karno")]])
    assert row_labels(ax.child_axes[0])[0] == "varies with age"


@pytest.mark.parametrize(
    ("offset", "options"),
    [
        ("offset(log(karno))", {}),
        ("offset(log(karno * age))", {}),
        ("offset(log(karno)) + offset(age / 100)", {}),
        ("offset(log(karno))", {"offset": np.linspace(0, 1, 137)}),
        ("trt", {"offset": "karno"}),
    ],
)
def test_an_effect_includes_the_offsets_that_use_its_variable(veteran, ax, offset, options):
    result = fit(f"karno + {offset}", veteran, **options)
    plot.effect(result, "karno", reference=50, ax=ax)
    karno, ratios = ax.lines[0].get_data()
    known = karno - 50 if offset == "trt" else np.log(karno / 50)
    assert_allclose(np.log(ratios), result.coef[0] * (karno - 50) + known)
    assert band_at(ax, karno[0])[0] < ratios[0] < band_at(ax, karno[0])[1]


def test_the_effect_of_a_variable_that_is_only_an_offset_is_known(veteran, ax):
    plot.effect(fit("karno + offset(log(age))", veteran), "age", reference=50, ax=ax)
    age, ratios = ax.lines[0].get_data()
    assert_allclose(ratios, age / 50)


@pytest.mark.parametrize("draw", [plot.effect, plot.drift])
@pytest.mark.parametrize("limits", [None, (0, 3), (-1, 1), (3, 0.5)])
def test_ratios_are_drawn_on_axes_that_were_used_before(model, ax, draw, limits):
    result = model.fit()
    if limits:
        ax.set_ylim(limits)
    else:
        plot.kaplan_meier(result, ax=ax)
    draw(result, "age", ax=ax)
    draw(result, "age", ax=ax)
    low, high = sorted(ax.get_ylim())
    assert 0 < low < 1 < high
    assert 1 in ax.get_yticks()


def test_a_ratio_whose_limits_overflow_is_still_drawn(sample, ax):
    result = RankAFT(sample.time, sample.event, sample.X / 2000).fit()
    assert plot.drift(result, "x1", ax=ax).get_yscale() == "log"


def shown_ticks(ax):
    return [tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1]]


def test_a_second_longer_study_moves_the_numbers_at_risk_with_the_ticks(sample, ax):
    studies = sample.time, sample.time * 10
    for time in studies:
        plot.kaplan_meier(RankAFT(time, sample.event, sample.X).fit(), ax=ax)
    ax.figure.set_size_inches(3, 3)
    ticks, expected = shown_ticks(ax), ["At risk"]
    for time in studies:
        expected += ["All", *(str(np.sum(time >= tick)) for tick in ticks)]
    assert [text.get_text() for text in ax.texts] == expected
    assert ticks[-1] > studies[1].max() / 2


def test_the_forest_plot_shows_whole_intervals_on_axes_that_start_at_zero(model, ax):
    result = model.fit()
    ax.set_xlim(0, 5)
    assert 0 < plot.forest(result, ax=ax).get_xlim()[0] < np.exp(result.conf_int().min())


def test_kaplan_meier_has_the_numbers_at_risk_and_marks_only_where_a_subject_is_censored(ax):
    data, result = heart()
    plot.kaplan_meier(result, given=1e-3, ax=ax)
    entry, time = data["entry"], data["time"]
    expected = [np.sum((entry < max(t, 1e-9)) & (t <= time)) for t in shown_ticks(ax)]
    assert [text.get_text() for text in ax.texts] == ["At risk", "All", *map(str, expected)]
    is_last = np.diff(data["subject"], append=-1) != 0
    times, heights = ax.collections[0].get_offsets().T
    assert_allclose(times, np.unique(time[is_last & (data["event"] == 0)]))
    assert_allclose(heights, np.interp(times, *ax.lines[0].get_data()))

import pickle
import re
import warnings
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankaft
from rankaft import RankAFT
from rankaft._report.summary import Line, rounded_texts

pytestmark = pytest.mark.usefixtures("formulas")


@pytest.fixture
def formulas():
    pytest.importorskip("formulaic")


def fit(right_side, data, **options):
    return RankAFT.from_formula(f"Surv(time, status) ~ {right_side}", data, **options).fit()


class Cells(HTMLParser):
    """The tags of a fragment of HTML, and its table as a dict of dicts."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.inside = set(), [], False
        self.feed(html)
        header, *rows = self.rows
        self.table = {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.inside = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self.inside:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.inside = False

    def handle_data(self, data):
        if self.inside:
            self.rows[-1][-1] += data


def table(result, **options):
    return Cells(result.summary(**options).to_html()).table


def fact(result, key, **options):
    return re.search(rf"^{key}: +(.*)$", result.summary(**options), re.M)[1]


def test_a_factor_shows_its_reference_and_the_rows_and_events_of_each_level(veteran):
    veteran["copies"] = np.arange(137) % 3
    veteran.loc[5, "karno"] = np.nan
    result = fit("celltype + karno", veteran, counts="copies", strata="trt", missing="drop")
    cells, kept = table(result), veteran.dropna()
    assert list(cells) == ["celltype", "adeno", "large", "smallcell", "squamous", "karno"]
    assert cells["adeno"]["coef"] == "reference"
    for level, rows in kept.groupby("celltype"):
        assert int(cells[level]["rows"]) == rows.copies.sum()
        assert int(cells[level]["events"]) == rows.copies.dot(rows.status)
    assert float(cells["large"]["time ratio"]) == pytest.approx(result.time_ratios[0], abs=5e-5)


def test_labels_are_clean_while_names_keep_the_coding(veteran):
    result = fit("C(celltype, contr.treatment('large'))", veteran)
    assert "contr.treatment" in result.names[0]
    assert "contr" not in result.summary()
    assert table(result)["large"]["coef"] == "reference"
    assert result.to_frame().index.tolist() == list(result.names)


@pytest.mark.parametrize("coding", ["sum", "helmert", "poly"])
def test_other_contrasts_show_the_same_levels_and_then_their_coefficients(veteran, coding):
    result = fit(f"C(celltype, contr.{coding}) + karno", veteran)
    cells, plain = table(result), table(fit("celltype + karno", veteran))
    for level in "large", "smallcell", "squamous":
        for column in "coef", "se":
            assert float(cells[level][column]) == pytest.approx(
                float(plain[level][column]), abs=0.02
            )
    contrasts = [float(row["coef"]) for label, row in cells.items() if label.startswith("contrast")]
    assert_allclose(contrasts, result.coef[:3], atol=5e-5)


def test_a_spline_has_no_time_ratios(veteran):
    result = fit("bs(age, df=4) + karno", veteran)
    *basis, karno = list(table(result).values())[1:]
    assert [row["time ratio"] + row["lower 95%"] for row in basis] == [""] * 4
    assert_allclose([float(row["coef"]) for row in basis], result.coef[:4], atol=5e-5)
    assert karno["time ratio"]


def test_the_brief_table_gives_a_factor_or_a_spline_its_joint_test(veteran):
    result = fit("celltype + bs(age, df=4) + karno", veteran)
    cells, pvalues = table(result, brief=True), result.anova().pvalues
    assert list(cells)[-2:] == ["age (nonlinear)", "karno"]
    assert_allclose(
        [float(cells[k]["p"]) for k in ("celltype", "age (nonlinear)")], pvalues[:2], atol=5e-5
    )
    assert cells["large"]["95% interval"] == "{:.2f} to {:.2f}".format(
        *np.exp(result.conf_int()[0])
    )


@pytest.mark.parametrize(
    ("ratios", "expected"),
    [
        ((2.0882, 1.2884, 3.3847), ["2.09", "1.29", "3.38"]),
        ((1.0370, 1.0284, 1.0457), ["1.037", "1.028", "1.046"]),
        ((0.99961, 0.99932, 0.99989), ["0.9996", "0.9993", "0.9999"]),
        ((0.953, 0.909, 0.999), ["0.953", "0.909", "0.999"]),
        ((0.02, 0.0004, 1.1), ["0.02", "0.0004", "1.10"]),
    ],
)
def test_brief_numbers_keep_the_figures_that_tell_them_apart(ratios, expected):
    coef, lower, upper = np.log(ratios)
    assert rounded_texts(Line("", "", "estimate", coef, lower=lower, upper=upper), True) == expected


def test_the_global_test_is_walds_or_else_the_score_test(model):
    result = model.fit()
    assert fact(result, "Global").startswith(f"Wald chi-squared {result.wald_test().statistic:.2f}")
    expected = f"score chi-squared {model.score_test().statistic:.2f} on 2 df"
    assert fact(model.fit(variance=None), "Global").startswith(expected)
    assert fact(result, "Global", method="score").startswith(expected)


def test_the_solver_line_never_claims_more_precision_than_was_reached(model):
    for tol in None, 0.2, 1e-5:
        result = model.fit(tol=tol)
        shown = float(re.search(r"within (\S+) standard errors", fact(result, "Solver"))[1])
        assert result.convergence.precision <= shown <= max(2 * result.convergence.precision, 1e-9)


def test_score_intervals_replace_the_limits(model):
    result = model.fit()
    limits = result.conf_int(0.9, method="score")
    shown = [float(row["upper 90%"]) for row in table(result, level=0.9, method="score").values()]
    assert_allclose(shown, np.exp(limits[:, 1]), atol=5e-5)
    assert_allclose(result.to_frame(0.9, method="score")[["lower", "upper"]], limits)
    limits[:] = 0
    assert result.conf_int(0.9, method="score").all()


def test_degrees_of_freedom_are_shown_and_used_under_a_robust_variance(sample, model):
    with warnings.catch_warnings(action="ignore", category=rankaft.InferenceWarning):
        result = RankAFT(*sample, clusters=np.arange(200) % 12).fit()
    assert ((result.df > 5) & (result.df < 12)).all()
    assert_allclose([float(row["df"]) for row in table(result).values()], result.df, atol=0.05)
    assert_allclose(result.to_frame().df, result.df)
    assert_allclose(result.pvalues, 2 * stats.t.sf(np.abs(result.z), result.df))
    assert_allclose(
        result.conf_int(0.9).T, stats.t.interval(0.9, result.df, result.coef, result.se)
    )
    assert_allclose(result.anova().pvalues[:2], result.pvalues)
    assert_allclose(np.log(result.compare([1, 0], [0, 0]).upper), result.conf_int()[0, 1])
    quadratic_form = result.coef @ np.linalg.solve(result.cov, result.coef)
    assert result.wald_test().pvalue > 2 * stats.chi2.sf(quadratic_form, 2)
    assert np.isposinf(model.fit().df).all()
    assert "df" not in table(model.fit())["age"]


def test_subjects_rows_events_and_late_entries_are_counted():
    heart = rankaft.datasets.load("heart")
    formula = "Surv(entry, time, event) ~ age + transplant"
    result = RankAFT.from_formula(formula, heart, subjects="subject").fit()
    assert fact(result, "Data") == "103 subjects, 172 rows, 75 events (27% censored)"
    assert fact(result, "Times") == "covariates that change for 69 subjects"
    time, event, X = rankaft.simulate.draw(100, rng=1)
    late = RankAFT(time, event, X, entry=np.where(np.arange(100) < 30, time / 2, 0)).fit()
    assert fact(late, "Times") == "delayed entry for 30 rows"


def test_each_kind_of_observation_is_counted():
    time, _, X = rankaft.simulate.draw(100, rng=1)
    sizes = [10, 20, 30, 40]
    lower, upper = (
        time * np.repeat([1, 0.5, 0, 1], sizes),
        time * np.repeat([1, 2, 2, np.inf], sizes),
    )
    assert fact(RankAFT.from_intervals(lower, upper, X).fit(), "Times") == (
        "10 exact, 20 interval-censored, 30 left-censored, 40 right-censored"
    )
    rounded = RankAFT(np.ceil(time), np.arange(100) < 80, X, rounded_to=1, rounding="up").fit()
    assert fact(rounded, "Times") == "80 rounded up to a multiple of 1, 20 right-censored"


def test_the_title_says_what_the_adaptive_score_chose(sample):
    title = RankAFT(*sample, scores="adaptive").fit().summary().splitlines()[0]
    assert re.search(r"Adaptive \(.*log-rank.*\) scores", title)


NASTY = ["<script>", "a|b*c*", "50% & $x_1$", "\\input{x}", "[a](b)", "two\nlines\x1b[31m"]


@pytest.fixture
def nasty():
    rng = np.random.default_rng(0)
    return RankAFT(rng.exponential(size=80), None, rng.normal(size=(80, 6)), names=NASTY).fit()


def test_html_keeps_users_text_as_text(nasty):
    for printed in nasty.summary(), nasty.anova():
        cells = Cells(printed.to_html())
        assert "script" not in cells.tags
        assert list(cells.table)[:5] == NASTY[:5]


def test_markdown_renders_to_the_same_table(nasty, veteran):
    renderer = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    for result in nasty, fit("celltype * karno", veteran):
        cells = Cells(renderer.render(result.summary().to_markdown()))
        assert not cells.tags & {"script", "a", "em", "code"}
        if result is nasty:
            assert list(cells.table)[:5] == NASTY[:5]
        assert [row[1:] for row in cells.rows] == [
            row[1:] for row in Cells(result.summary().to_html()).rows
        ]


def test_latex_escapes_every_special_character(nasty):
    lines = nasty.summary().to_latex(notes=False).splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrrrrrrr}", r"\end{tabular}")
    rows = [line.split(" & ") for line in lines[4:-2]]
    assert {len(row) for row in rows} == {8}
    assert [row[0] for row in rows[:5]] == [
        r"\textless{}script\textgreater{}",
        r"a\textbar{}b{*}c{*}",
        r"50\% \& \$x\_1\$",
        r"\textbackslash{}input\{x\}",
        "{[}a](b)",
    ]


def test_text_has_one_line_for_each_name_and_no_control_characters(nasty):
    assert nasty.summary().splitlines()[-1].startswith("two lines [31m ")


def test_a_summary_can_be_pickled(model):
    summary = model.fit().summary()
    copy = pickle.loads(pickle.dumps(summary))
    assert (copy, copy.to_latex()) == (summary, summary.to_latex())


@pytest.mark.parametrize("treatment", ["C(trt)", "trt", "C(trt, contr.sum)"])
@pytest.mark.parametrize("basis", ["ns(age, 2)", "bs(age, df=3)", "poly(age, 2)"])
def test_a_term_that_interacts_with_a_basis_has_no_time_ratio(veteran, treatment, basis):
    result = fit(f"{treatment} * {basis} + karno", veteran)
    for brief in False, True:
        cells = table(result, brief=brief)
        ratios = {k: row["time ratio"] for k, row in cells.items()}
        assert [k for k, text in ratios.items() if text not in ("", "reference")] == ["karno"]
    assert cells["trt (varies with age)"]["p"] == ""
    note = " ".join(result.summary().split())
    assert "'trt' varies with 'age'" in note
    assert "result.compare()" in note
    assert_allclose(result.to_frame()["time_ratio"], np.exp(result.coef))


def test_a_term_keeps_its_time_ratio_beside_a_basis_that_it_does_not_interact_with(veteran):
    cells = table(fit("trt * karno + prior * ns(age, 2)", veteran))
    assert [bool(cells[name]["time ratio"]) for name in ("trt", "karno", "prior")] == [1, 1, 0]

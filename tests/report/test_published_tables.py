"""The numbers in one table agree with each other."""

import numpy as np
import pytest
from scipy import stats

import rankaft
from rankaft import RankAFT


def cells(table, label):
    rows = [line.strip("|").split("|") for line in table.to_markdown(notes=False).splitlines()]
    head, row = rows[0], next(row for row in rows if row[0].strip().endswith(label))
    return dict(zip(map(str.strip, head[::-1]), map(str.strip, row[::-1]), strict=False))


def test_under_few_clusters_a_printed_chi_squared_still_gives_its_p_value(sample):
    result = RankAFT(*sample, clusters=np.arange(200) % 8).fit()
    table = result.anova()
    np.testing.assert_allclose(stats.chi2.sf(table.statistics, table.df), table.pvalues)
    np.testing.assert_allclose(table.pvalues[:2], 2 * stats.t.sf(abs(result.z), result.df))
    assert "adjusted" in repr(table)


def test_score_intervals_stand_beside_score_p_values(sample):
    model = RankAFT(*(v[:40] for v in sample), names=["arm", "age"])
    result, expected = model.fit(), model.score_test("arm").pvalue
    assert abs(result.pvalues[0] - expected) > 1e-3
    for brief in False, True:
        printed = cells(result.summary(method="score", brief=brief), "arm")["p"]
        assert float(printed) == pytest.approx(expected, abs=1e-4)


def test_with_histories_each_level_counts_its_subjects():
    pytest.importorskip("formulaic")
    heart = rankaft.datasets.load("heart")
    formula = "Surv(entry, time, event) ~ C(surgery)"
    summary = RankAFT.from_formula(formula, heart, subjects="subject").fit().summary()
    for level in 0, 1:
        expected = len(set(heart["subject"][heart["surgery"] == level]))
        assert cells(summary, f";{level}")["subjects"] == str(expected)

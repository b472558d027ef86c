import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankaft import RankAFT


def test_the_wald_table_follows_from_coef_and_cov(model):
    pytest.importorskip("pandas")
    result = model.fit()
    table, se = result.to_frame(level=0.9), np.sqrt(result.cov.diagonal())
    assert table.index.tolist() == ["arm", "age"]
    assert_allclose(table.se, se)
    assert_allclose(table.pvalue, 2 * stats.norm.sf(np.abs(result.coef) / se))
    assert_allclose(table.time_ratio, np.exp(result.coef))
    assert_allclose(table[["lower", "upper"]].T, stats.norm.interval(0.9, result.coef, se))
    assert_allclose(table[["time_ratio_lower", "time_ratio_upper"]], np.exp(result.conf_int(0.9)))


def test_the_summary_shows_rows_events_convergence_and_each_estimate(sample, model):
    result = model.fit()
    text = str(result.summary())
    assert f"200 rows, {sample.event.sum()} events" in text
    assert "converged in" in text
    expected = [result.coef[1], result.se[1], result.time_ratios[1], *np.exp(result.conf_int()[1])]
    name, *cells = text.splitlines()[-1].split()
    assert name == "age"
    assert_allclose([float(cell) for cell in cells[:5]], expected, atol=5e-5)


def test_a_linear_model_shows_no_time_ratios(sample):
    assert "ratio" not in RankAFT(*sample, log_time=False).fit().summary()


def test_names_are_escaped_in_html(sample):
    html = RankAFT(*sample, names=["<script>", "a&b"]).fit()._repr_html_()
    assert "<script>" not in html
    assert ">&lt;script&gt;</th>" in html


def test_models_and_results_cannot_be_changed(model):
    result = model.fit()
    for target, name in (model, "names"), (result, "coef"), (result.convergence, "status"):
        with pytest.raises(AttributeError):
            setattr(target, name, None)
    for copy in result, pickle.loads(pickle.dumps(result)):
        with pytest.raises(ValueError, match="read-only"):
            copy.coef[0] = 0


def test_a_result_works_when_unpickling_leaves_its_arrays_misaligned(sample):
    result = RankAFT(*sample, scores="normal", counts=np.arange(200) % 3).fit()
    buffers = []
    content = pickle.dumps(result, protocol=5, buffer_callback=buffers.append)
    copy = pickle.loads(content, buffers=[memoryview(b"-" + b.raw())[1:] for b in buffers])
    assert copy.model.fit().se.tolist() == result.se.tolist()
    assert copy.conf_int(method="score").tolist() == result.conf_int(method="score").tolist()
    assert copy.intercept == result.intercept

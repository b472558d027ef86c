"""A loaded model answers as its fit does, from a file that holds no one's covariates."""

import io
import json
import os
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankaft
from rankaft import RankAFT

from .kinds import KINDS, NEW, answers, table

pytestmark = pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")


def reloaded(fit, **options):
    fit.save(file := io.BytesIO(), **options)
    return rankaft.load(io.BytesIO(file.getvalue()))


@pytest.mark.filterwarnings("ignore::rankaft.UnboundedWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_gives_the_answers_of_its_fit(saved, kind):
    (fit, text), options = saved(kind), KINDS[kind][1]
    model = rankaft.load(io.StringIO(text))
    found, expected = answers(model, options), answers(fit, options)
    assert found.keys() == expected.keys()
    assert np.isfinite(expected["survival"]).any()
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12, err_msg=name)
    assert (model.names, model.n_obs, model.n_events) == (fit.names, fit.n_obs, fit.n_events)
    model.save(again := io.StringIO())
    assert again.getvalue() == text


def test_a_loaded_model_has_its_fits_table_and_intercepts(saved):
    fit, text = saved("clusters")
    frame = rankaft.load(io.StringIO(text)).to_frame(0.9)
    pytest.importorskip("pandas.testing").assert_frame_equal(frame, fit.to_frame(0.9))
    assert reloaded(saved("linear")[0]).intercept == saved("linear")[0].intercept


def test_a_path_is_saved_at_the_alpha_asked_for(sample):
    path = rankaft.penalized_path(*sample, n_alphas=5)
    assert_allclose(reloaded(path, alpha=path.alphas[2]).coef, path.coef[2])
    with pytest.raises(ValueError, match="Say which penalty"):
        reloaded(path)
    with pytest.raises(ValueError, match="no standard errors"):
        reloaded(path, alpha=0.01).predict_median([0, 0], level=0.95)


@pytest.mark.parametrize("options", [{}, {"rounded_to": 0.1, "rounding": "up"}, {"robust": True}])
def test_no_ones_covariate_is_in_the_file_even_from_a_stratum_of_one(options):
    data, strata = table(), np.minimum(np.arange(60), 3)
    time, X = np.ceil(data["time"] * 10) / 10, np.column_stack([data["dose"], data["known"]])
    RankAFT(time, data["event"], X, strata=strata, **options).fit().save(file := io.StringIO())
    numbers = np.array(re.findall(r"-?\d+\.\d+", file.getvalue()), dtype=float)
    assert np.abs(numbers[:, None] - X.ravel()).min() > 1e-10


def test_the_drift_does_not_give_away_the_covariates_of_a_few_failures(sample):
    """A cell's drift is a number times its risk set's mean, less the centre. Were each failure's
    risk set its own, the difference of two would be one subject."""
    RankAFT(sample.time[:23], None, sample.X[:23]).fit().save(file := io.StringIO())
    drift = np.array(json.loads(file.getvalue())["baselines"][0]["drift"])
    drift = drift[drift.all(axis=1)]
    assert len(drift) > 15
    assert len(np.unique(np.round(drift[:, 0] / drift[:, 1], 6))) == 23 // 5


def test_the_drift_does_not_give_away_a_subject_who_has_many_events_alone():
    rng, last = np.random.default_rng(3), 40
    subjects, stop = np.r_[np.arange(last), [last] * 30], np.r_[rng.uniform(1, 2, last), 100:130]
    X, entry = rng.normal(size=(last + 1, 2)), np.r_[np.zeros(last + 1), 100:129]
    model = RankAFT(stop, None, X[subjects], entry=entry, subjects=subjects, recurrent=True)
    model.fit().save(file := io.StringIO())
    (baseline,) = json.loads(file.getvalue())["baselines"]
    drift, own = np.array(baseline["drift"]), X[last] - baseline["centre"]
    drift = drift[drift.all(axis=1)]
    assert np.abs(drift[:, 0] / drift[:, 1] - own[0] / own[1]).min() > 1e-6


def test_the_scatter_is_left_out_where_it_would_show_the_only_subject_of_a_level():
    data = table()
    X = np.column_stack([data["dose"], np.arange(60) == np.flatnonzero(data["event"])[0]])
    RankAFT(data["time"], data["event"], X, robust=True).fit().save(file := io.StringIO())
    assert json.loads(file.getvalue())["coefficients"]["contrast_df"] is None


def test_a_term_that_needs_code_is_refused_by_name(tmp_path):
    pytest.importorskip("formulaic")
    fit = RankAFT.from_formula("Surv(time, event) ~ known + np.sinc(dose)", table()).fit()
    with pytest.raises(ValueError, match=r"np\.sinc\(dose\).*column"):
        fit.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_fit_without_a_root_is_refused(model):
    with pytest.warns(rankaft.ConvergenceWarning):
        failed = model.fit(max_iter=1)
    with pytest.raises(ValueError, match="did not converge"):
        reloaded(failed)


def test_a_recurrent_fit_is_saved_with_its_mean_counts_and_their_intervals(saved):
    data = rankaft.datasets.load("cgd")
    # Where one subject alone is at risk and fails, survival ends and the count does not.
    strata = np.where(data["subject"] == data["subject"][0], 2, data["female"])
    X = {name: data[name] for name in ("treated", "age")}
    spells = {"entry": data["entry"], "subjects": data["subject"], "strata": strata}
    fit = RankAFT(data["time"], data["event"], X, recurrent=True, **spells).fit()
    model, new = reloaded(fit), {"treated": [0, 1, 1], "age": [5, 20, 12]}
    for options in {}, {"given": 40}:
        options |= {"times": [100, 300, 400, 9000], "strata": [0, 1, 2]}
        expected = fit.predict_mean_count(new, **options)
        assert_allclose(model.predict_mean_count(new, **options), expected, rtol=1e-12)
        assert expected[2, 2] == 2
        own, found = (each.predict_mean_count(new, level=0.9, **options) for each in (fit, model))
        assert_allclose([found.lower, found.upper], [own.lower, own.upper], rtol=1e-9)
        assert (found.lower[:, 1] < found.upper[:, 1]).all()
    assert_allclose(model.conf_int(), fit.conf_int())
    base = {"treated": 0, "age": 9}
    assert_allclose(model.compare(new, base).lower, fit.compare(new, base).lower)
    with pytest.raises(ValueError, match="Predict the mean count"):
        model.predict_median(new, strata=0)
    with pytest.raises(ValueError, match="needs a fit made with recurrent=True"):
        reloaded(saved("arrays")[0]).predict_mean_count(NEW, 1)


def test_a_saved_comparison_warns_where_it_cannot_have_the_fits_degrees_of_freedom():
    data, X = table(), np.random.default_rng(1).normal(size=(60, 8))
    fit = RankAFT(data["time"], data["event"], X, robust=True).fit()
    model, single = reloaded(fit), np.eye(8)[:1]
    with warnings.catch_warnings(action="error"):
        assert_allclose(model.compare(single, 0 * X[0]).lower, fit.compare(single, 0 * X[0]).lower)
    with pytest.warns(rankaft.InferenceWarning, match="limits may differ") as caught:
        assert_allclose(model.compare(X[:2], X[2]).estimate, fit.compare(X[:2], X[2]).estimate)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("constraint", [None, ([np.eye(11)[2]], 0)])
def test_a_comparison_along_one_variable_has_the_fits_limits_however_few_the_rows(constraint):
    pytest.importorskip("formulaic")
    formula = "Surv(time, event) ~ arm * ns(dose, df=3) + C(family % 4) + known"
    fit = RankAFT.from_formula(formula, table(), weights="exposure").fit(constraint=constraint)
    model, base = reloaded(fit), {"arm": "β-blocker", "dose": 3, "family": 1, "known": 0}
    for change in {"dose": [5, 8]}, {"arm": "placebo"}, {"family": [2, 3]}:
        rows = (fit._fitted.encoder.encode(base | change) - fit._fitted.encoder.encode(base)).T
        se = np.sqrt(np.diag(rows @ fit.cov @ rows.T))
        with warnings.catch_warnings(action="error"):
            found = model.compare(base | change, base)
        margin = stats.t.ppf(0.975, fit._fit.df_of_rows(rows)) * se
        assert_allclose(np.log(found.upper / found.estimate), margin, rtol=1e-9)


def test_loading_repeats_that_a_coefficient_is_unbounded(saved):
    with pytest.warns(rankaft.UnboundedWarning, match=r"'arm\[T.β-blocker\]'.*are NaN"):
        rankaft.load(io.StringIO(saved("unbounded")[1]))


def test_a_saved_comparison_of_over_twenty_robust_coefficients_has_the_fits_limits():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(500, 21))
    fit = RankAFT(rng.exponential(size=500), None, X, clusters=np.arange(500) // 10).fit()
    df = fit._fit.df_of_rows(X[:3] - X[3])
    margin = stats.t.ppf(0.975, df) * np.sqrt(np.diag((X[:3] - X[3]) @ fit.cov @ (X[:3] - X[3]).T))
    found = reloaded(fit).compare(X[:3], X[3])
    assert_allclose(np.log(found.upper / found.estimate), margin, rtol=1e-9)


def test_a_text_file_opened_in_another_encoding_still_gets_utf_8(saved, tmp_path):
    fit, path = saved("formula")[0], tmp_path / "model.json"
    with path.open("w", encoding="cp1252") as file:
        fit.save(file)
    assert rankaft.load(path).names == fit.names
    assert "β" in fit.names[0]


def test_a_save_that_fails_leaves_the_former_file_whole(saved, tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    saved("arrays")[0].save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        saved("linear")[0].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_allclose(rankaft.load(path).predict_median(NEW), saved("arrays")[0].predict_median(NEW))


@pytest.mark.skipif(os.name == "nt", reason="links and modes are POSIX's")
def test_saving_over_a_file_keeps_its_links_and_permissions(saved, tmp_path):
    path, link = tmp_path / "model.json", tmp_path / "latest.json"
    path.touch(0o600)
    link.symlink_to(path)
    saved("arrays")[0].save(str(link))
    assert path.read_text(encoding="utf-8") == saved("arrays")[1]
    assert path.stat().st_mode & 0o777 == 0o600

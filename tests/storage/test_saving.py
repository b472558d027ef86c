"""A loaded model answers as its fit does, from a file that holds no one's covariates."""

import io
import json
import os
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft
from rankaft import RankAFT

from .kinds import KINDS, NEW, answers, table

pytestmark = pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")


def reloaded(fit, **options):
    fit.save(file := io.BytesIO(), **options)
    return rankaft.load(io.BytesIO(file.getvalue()))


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


def test_a_term_that_needs_code_is_refused_by_name(tmp_path):
    pytest.importorskip("formulaic")
    fit = RankAFT.from_formula("Surv(time, event) ~ known + np.sinc(dose)", table()).fit()
    with pytest.raises(ValueError, match=r"np\.sinc\(dose\).*column"):
        fit.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_fit_without_a_root_or_of_recurrent_events_is_refused(model, sample):
    with pytest.warns(rankaft.ConvergenceWarning):
        failed = model.fit(max_iter=1)
    with pytest.raises(ValueError, match="did not converge"):
        reloaded(failed)
    rows = np.arange(200)
    spells = {"entry": rows % 2 * 1e-3, "subjects": rows // 2, "recurrent": True}
    time = np.where(rows % 2, sample.time + 1e-3, 1e-3)
    with pytest.raises(ValueError, match="recurrent=True cannot be saved"):
        reloaded(RankAFT(time, sample.event, sample.X, **spells).fit())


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

"""The default precision, and wide models, where the steps of Ψₙ are large."""

import numpy as np
import pytest

import rankaft
from benchmarks import studies
from rankaft import ConvergenceWarning, Huang, InferenceWarning, RankAFT
from rankaft._estimation.starts import _every_few
from rankaft.cli import main
from tests.helpers import assert_same_fit
from validation import clinical


@pytest.fixture(scope="module")
def wide_pbc():
    return studies.wide_pbc()


def whitened_size(model, beta):
    psi = model.estimating_function(beta)
    return np.sqrt(psi @ np.linalg.solve(model.n_obs * model.estimating_covariance(beta), psi))


@pytest.mark.parametrize("scores", ["wilcoxon", "logrank"])
def test_a_wide_real_model_converges_by_default_close_to_a_tight_solution(wide_pbc, scores):
    model = RankAFT(*wide_pbc, scores=scores)
    assert (model.n_obs, model.n_events, len(model.names)) == (276, 111, 18)
    default, tight = model.fit(variance="huang"), model.fit(tol=0.008, variance=Huang(0.008))
    assert default.converged
    assert default.convergence.n_evaluations < 100
    assert np.abs((default.coef - tight.coef) / tight.se).max() < 0.05
    np.testing.assert_allclose(default.se, tight.se, rtol=0.02)


def test_the_command_fits_the_wide_model_with_log_rank_scores(wide_pbc, tmp_path, capsys):
    time, event, X = wide_pbc
    path, header = tmp_path / "pbc.csv", ",".join(["time", "event", *(f"x{j}" for j in range(18))])
    rows = np.column_stack([time, event, X])
    np.savetxt(path, rows, "%.8g", ",", header=header, comments="")
    assert (
        main(["fit", str(path), "--time", "time", "--event", "event", "--scores", "logrank"]) == 0
    )
    printed = capsys.readouterr()
    assert "converged in" in printed.out
    assert not printed.err


@pytest.mark.parametrize("seed", range(6))
def test_the_reported_precision_is_the_whitened_size_of_psi(seed):
    model = RankAFT(*clinical.problem(seed)[0])
    result = model.fit(variance=None)
    assert result.convergence.precision == pytest.approx(
        whitened_size(model, result.coef), abs=1e-7
    )
    assert result.convergence.precision <= 0.05


def test_large_data_get_the_finest_default_precision():
    model = RankAFT(*rankaft.simulate.draw(20_000, [1, -1, 0.5], rng=1))
    assert whitened_size(model, model.fit(variance=None).coef) <= 1e-3


def test_a_tolerance_out_of_reach_warns_and_keeps_the_standard_errors(wide_pbc):
    model = RankAFT(*wide_pbc, scores="logrank")
    with pytest.warns(ConvergenceWarning, match="tol was not reached.*certified to 0.0"):
        result = model.fit(tol=1e-6, max_iter=200)
    assert result.convergence.status == "max_iter"
    assert 1e-6 < result.convergence.precision <= 0.05
    np.testing.assert_allclose(result.se, model.fit().se, rtol=0.03)


def test_a_tolerance_of_huangs_out_of_reach_warns_and_keeps_the_standard_errors(model):
    with pytest.warns(InferenceWarning, match="certified only to"):
        result = model.fit(variance=Huang(1e-17))
    np.testing.assert_allclose(result.se, model.fit(variance=Huang(1e-3)).se, rtol=0.01)


@pytest.mark.parametrize("scores", ["wilcoxon", "logrank", "normal", "gehan"])
@pytest.mark.parametrize("seed", range(3))
def test_wide_fits_do_not_depend_on_row_order_or_units(seed, scores):
    (time, event, X), rng = clinical.problem(seed)[0], np.random.default_rng(seed)
    rows, units = rng.permutation(len(time)), 10 ** rng.uniform(-4, 4, size=X.shape[1])
    moved = RankAFT(7 * time[rows], event[rows], X[rows] * units, scores=scores).fit()
    usual = RankAFT(time, event, X, scores=scores).fit()
    np.testing.assert_allclose(moved.coef * units, usual.coef, atol=1e-6)
    np.testing.assert_allclose(moved.se * units, usual.se, rtol=1e-5)


def test_every_score_interval_of_a_wide_model_ends_where_the_test_rejects(wide_pbc):
    model = RankAFT(*wide_pbc)
    result = model.fit()
    for name, ends in zip(model.names, result.conf_int(method="score"), strict=True):
        for end in ends:
            assert model.score_test(name, end).statistic ** 0.5 == pytest.approx(1.96, abs=0.08)


def test_many_matched_pairs_start_from_whole_pairs():
    sample, pairs = rankaft.simulate.draw(16_000, [1, -1], rng=0), np.arange(16_000) // 2
    model = RankAFT(*sample, strata=pairs)
    assert set(np.diff(_every_few(model._equation).design.stops)) == {2}
    tight = RankAFT(*sample, strata=pairs, counts=np.ones(16_000)).fit(tol=1e-3)
    assert_same_fit(model.fit(tol=1e-3), tight)

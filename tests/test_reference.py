"""Agreement with independent software. tests/fixtures/README.md names the source of each number."""

import json
from pathlib import Path

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT
from rankaft.scores import GeneralizedF

FIXTURES = Path(__file__).parent / "fixtures"
EXTRA = Path(__file__).parents[2] / "shared" / "reference"
SCORES = {"generalized_f_1_10": GeneralizedF(1, 10), "generalized_f_10_1": GeneralizedF(10, 1)}


def bundled(name):
    data = rankaft.datasets.load(name)
    event = data["status"] == data["status"].max()
    if name == "veteran":
        X = {"trt": data["trt"]}
        X |= {f"celltype{c}": data["celltype"] == c for c in ("smallcell", "adeno", "large")}
        X |= {key: data[key] for key in ("karno", "diagtime", "age", "prior")}
    elif name == "pbc":
        X = {"age": data["age"], "edema": data["edema"]}
        X |= {f"log_{key}": np.log(data[key]) for key in ("bili", "albumin", "protime")}
    else:
        X = {"age": data["age"], "t5": data["t5"]}
    keep = ~np.isnan(sum(X.values()))
    return data["time"][keep], event[keep], {key: column[keep] for key, column in X.items()}


def from_csv(path):
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars='"')
    return table["time"], table["event"], {key: table[key] for key in table.dtype.names[2:]}


CASES = [pytest.param(path, id=path.stem) for path in sorted(FIXTURES.glob("*.json"))]
CASES += [pytest.param(path, id=f"extra-{path.stem}") for path in sorted(EXTRA.glob("*.json"))] or [
    pytest.param(None, id="extra", marks=pytest.mark.skip("the extra reference folder is absent"))
]


@pytest.fixture(params=CASES)
def case(request):
    path = request.param
    data = bundled(path.stem) if path.parent == FIXTURES else from_csv(path.with_suffix(".csv"))
    return data, json.loads(path.read_text())


def test_psi_and_sigma_match_raft(case):
    data, expected = case
    for evaluation in expected["evaluations"]:
        score, beta = SCORES.get(evaluation["score"], evaluation["score"]), evaluation["beta"]
        model = RankAFT(*data, scores=score, tie_correction=False)
        sigma = np.atleast_2d(evaluation["sigma_uncorrected"])
        sd = np.sqrt(sigma.diagonal())
        psi = np.array(evaluation["psi"])
        assert (np.abs(model.estimating_function(beta) - psi) < 1e-8 * sd * model.n_obs**0.5).all()
        assert (np.abs(model.estimating_covariance(beta) - sigma) < 1e-8 * np.outer(sd, sd)).all()


@pytest.mark.filterwarnings("ignore:The 73 events have only 11 distinct times")  # pneumon's months
@pytest.mark.filterwarnings("ignore:.*bends within two standard errors of 'sexm'")  # tested below
@pytest.mark.parametrize("solver", ["auto", "bisection"])
def test_both_solvers_converge_to_the_wilcoxon_fit_of_raft(case, solver):
    data, expected = case
    result = RankAFT(*data).fit(solver=solver)
    assert result.converged
    assert (result.se > 0).all()
    fit = expected.get("wilcoxon_fit") or {}
    if "coef" in fit:
        assert np.abs((result.coef - fit["coef"]) / result.se).max() < 0.05
    if "se" in fit:
        huang = RankAFT(*data).fit(solver=solver, variance="huang")
        np.testing.assert_allclose(huang.se, fit["se"], rtol=0.1)


@pytest.mark.skipif(not EXTRA.is_dir(), reason="the extra reference folder is absent")
def test_two_tumours_among_male_rats_bring_a_warning_and_no_upper_limit():
    model = RankAFT(*from_csv(EXTRA / "rats.csv"))
    with pytest.warns(rankaft.InferenceWarning, match="bends .* 'sexm'.* to inf"):
        result = model.fit()
    assert result.conf_int(method="score")[1, 1] == np.inf


def test_the_two_sample_score_test_is_peto_and_petos(case):
    (time, event, X), expected = case
    if not expected["two_sample"]:
        pytest.skip("this data set has no two-sample value")
    for test in expected["two_sample"]:
        statistic = RankAFT(time, event, X[test["column"]]).score_test().statistic
        assert statistic == pytest.approx(test["chi2"], rel=1e-8)


def test_the_gehan_fit_solves_the_linear_programme(case):
    (time, event, X), expected = case
    if not expected.get("gehan"):
        pytest.skip("this data set has no Gehan value")
    model = RankAFT(time, event, X, scores="gehan")
    default, result = model.fit(), model.fit(tol=1e-3)
    assert np.abs((default.coef - expected["gehan"]["coef"]) / default.se).max() < 0.05
    assert np.abs((result.coef - expected["gehan"]["coef"]) / result.se).max() < 0.02
    residuals = np.log(time) - np.column_stack(list(X.values())) @ result.coef
    loss = sum(np.maximum(residuals - e, 0).sum() for e in residuals[event == 1]) / len(time) ** 2
    assert loss == pytest.approx(expected["gehan"]["loss"], rel=1e-5)


def test_the_stackloss_slopes_are_rfits():
    *X, loss = np.loadtxt(FIXTURES / "stackloss.txt")
    result = RankAFT(loss, None, np.transpose(X), log_time=False).fit()
    assert np.abs((result.coef - [0.79170, 0.90596, -0.11112]) / result.se).max() < 0.05


def test_the_stratified_score_test_is_that_of_survdiff():
    data = rankaft.datasets.load("veteran")
    model = RankAFT(data["time"], data["status"], data["trt"], strata=data["celltype"])
    assert model.score_test().statistic == pytest.approx(1.00967958007588, rel=1e-8)

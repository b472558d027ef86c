import numpy as np
import pytest
from hypothesis import given

import rankaft
from rankaft._inference.concordance import concordance
from tests.helpers import seeds, tied_data

pytest.importorskip("sklearn")
import sklearn
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from rankaft.sklearn import RankAFTRegressor


def structured(sample):
    return np.array(
        list(zip(sample.event, sample.time, strict=True)), [("dead", "?"), ("days", "f8")]
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:.*Ties so coarse")  # some checks' targets are class labels
@pytest.mark.parametrize("log_time", [True, False])
def test_the_estimator_checks_pass(log_time):
    too_wide = {"check_sample_weight_equivalence_on_dense_data": "it has more columns than rows"}
    results = check_estimator(RankAFTRegressor(log_time=log_time), expected_failed_checks=too_wide)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_it_fits_the_model_and_predicts_its_median(sample, model):
    expected = model.fit()
    for y in structured(sample), structured(sample)[["days", "dead"]]:
        estimator = RankAFTRegressor().fit(sample.X, y)
        np.testing.assert_allclose(estimator.predict(sample.X), expected.predict_median(sample.X))
    assert RankAFTRegressor().fit(sample.X, sample.time).result_.n_events == 200


def test_it_works_in_pipelines_and_searches(sample):
    pipeline = make_pipeline(StandardScaler(), RankAFTRegressor())
    assert cross_val_score(pipeline, sample.X, structured(sample)).mean() > 0.58
    grid = {"rankaftregressor__scores": ["logrank", rankaft.scores.GeneralizedF(3, 3)]}
    assert GridSearchCV(pipeline, grid).fit(sample.X, structured(sample)).best_score_ > 0.58


def test_predictions_are_finite_when_the_median_is_not_reached():
    sample = rankaft.simulate.draw(500, [0.2, 0.1], censoring=0.4, rng=0)
    estimator = RankAFTRegressor().fit(sample.X, structured(sample))
    assert np.isnan(estimator.result_.intercept)
    assert np.isfinite(estimator.predict(np.vstack([sample.X, [[1e6, -1e6]]]))).all()


@given(seed=seeds)
def test_the_concordance_is_the_share_of_pairs(seed):
    time, event, X = tied_data(seed)
    prediction = X @ [1, 2.5] + time // 3
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    credit = (np.sign(prediction - prediction[:, None]) + 1) / 2
    assert concordance(time, event, prediction) == pytest.approx(
        credit[outlives & event[:, None]].mean()
    )
    weights = X[:, 0] + time / 7
    expected = np.average(credit, weights=np.outer(weights * event, weights) * outlives)
    assert concordance(time, event, prediction, weights) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["i1", "f8"])
def test_the_event_field_may_be_zeros_and_ones(sample, kind):
    y = structured(sample)
    expected = RankAFTRegressor().fit(sample.X, y).coef_.tolist()
    coded = y.astype([("dead", kind), ("days", "f8")])
    for target in coded, coded[["days", "dead"]]:
        assert RankAFTRegressor().fit(sample.X, target).coef_.tolist() == expected
    with pytest.warns(UserWarning, match="named 'censored', but True is read as a failure"):
        RankAFTRegressor().fit(sample.X, y.astype([("censored", kind), ("days", "f8")]))


def test_weights_reach_the_fit_and_the_score_through_metadata_routing(sample):
    y, weights = structured(sample), np.arange(200) % 4
    with sklearn.config_context(enable_metadata_routing=True):
        unweighted = make_pipeline(StandardScaler(), RankAFTRegressor())
        # scikit-learn 1.6.0 cannot route its own default for params.
        assert (
            cross_val_score(unweighted, sample.X, y, params={}, error_score="raise").mean() > 0.58
        )
        estimator = RankAFTRegressor().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(estimator.set_score_request(sample_weight=True))
        score = pipeline.fit(sample.X, y, sample_weight=weights).score(
            sample.X, y, sample_weight=weights
        )
    X, y = sample.X.repeat(weights, axis=0), y.repeat(weights)
    repeated = RankAFTRegressor().fit(X, y)
    np.testing.assert_allclose(estimator.coef_, repeated.coef_, atol=2e-3)
    assert score == pytest.approx(estimator.score(X, y))


def test_survival_functions_are_the_models(sample, model):
    functions = (
        RankAFTRegressor().fit(sample.X, structured(sample)).predict_survival_function(sample.X[:5])
    )
    times = [0, 0.01, 0.5, 2]
    expected = model.fit().predict_survival(sample.X[:5], times)
    np.testing.assert_allclose([function(times) for function in functions], expected)
    assert functions[0](np.inf) == functions[0].y[-1] == functions[0](functions[0].x[-1])


def test_scikit_survivals_scorers_read_the_risk_the_right_way_round(sample):
    metrics = pytest.importorskip("sksurv.metrics")
    X, y, times = sample.X, structured(sample), np.quantile(sample.time, [0.2, 0.4, 0.6])
    estimator = RankAFTRegressor(predicts="risk").fit(X, y)
    harrell = metrics.concordance_index_censored(sample.event, sample.time, estimator.predict(X))
    assert harrell[0] == pytest.approx(estimator.score(X, y))
    assert metrics.as_concordance_index_ipcw_scorer(estimator, tau=5).fit(X, y).score(X, y) > 0.58
    assert metrics.as_cumulative_dynamic_auc_scorer(estimator, times).fit(X, y).score(X, y) > 0.58
    brier = metrics.integrated_brier_score(
        y, y, estimator.result_.predict_survival(X, times), times
    )
    scorer = metrics.as_integrated_brier_score_scorer(estimator, times).fit(X, y)
    assert scorer.score(X, y) == pytest.approx(-brier)


def test_a_zero_time_is_refused_without_naming_an_option_of_the_model():
    sample = rankaft.simulate.draw(50, rng=0)
    sample.time[3] = 0
    with pytest.raises(ValueError, match="give a short one"):
        RankAFTRegressor().fit(sample.X, structured(sample))
    unused = RankAFTRegressor().fit(sample.X, structured(sample), sample_weight=sample.time > 0)
    assert unused.result_.n_obs == 49

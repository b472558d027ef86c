"""The penalised estimator against the path, and in scikit-learn's machinery."""

import numpy as np
import pytest

import rankaft
from tests.helpers import assert_close
from validation.penalized import draw

checks = pytest.importorskip("sklearn.utils.estimator_checks")
selection = pytest.importorskip("sklearn.model_selection")
Regressor = rankaft.sklearn.PenalizedRankAFTRegressor

DATA = TIME, EVENT, X = draw(80, 20)
Y = np.rec.fromarrays([EVENT, TIME], names=["event", "time"])


@checks.parametrize_with_checks([Regressor(alpha=0.01)])
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)


def test_alpha_is_chosen_as_the_path_chooses_it():
    path = rankaft.penalized_path(*DATA, cv=2, rng=3, l1_ratio=0.7)
    for rule, alpha in ("best", path.best_alpha), ("one_se", path.one_se_alpha):
        model = Regressor(l1_ratio=0.7, cv=2, random_state=3, rule=rule).fit(X, Y)
        assert model.alpha_ == alpha
        assert_close(model.predict(X), path.predict_median(X, alpha=alpha))


def test_a_given_alpha_is_used_with_the_weights_and_factors():
    weights, factors = 0.5 + np.arange(80) % 3, {"x1": 0}
    model = Regressor(0.05, penalty_factor=factors, predicts="risk").fit(X, Y, weights)
    path = rankaft.penalized_path(*DATA, alphas=0.05, penalty_factor=factors, weights=weights)
    assert model.alpha_ == 0.05
    assert_close(model.predict(X), -X @ path.coef[0])
    assert_close(model.predict_survival_function(X[:1])[0](0.7), path.predict_survival(X[0], 0.7))


def test_a_splitter_gives_the_folds_if_it_tests_each_row_once():
    model = Regressor(cv=selection.KFold(2)).fit(X, Y)
    assert (
        model.path_.cv_loss == rankaft.penalized_path(*DATA, cv=np.arange(80) // 40).cv_loss
    ).all()
    for cv in selection.ShuffleSplit(), selection.TimeSeriesSplit(), selection.RepeatedKFold():
        with pytest.raises(ValueError, match="test each row once"):
            Regressor(cv=cv).fit(X, Y)


def test_a_search_over_a_pipeline_prefers_a_fit_to_none():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    grid = {"penalizedrankaftregressor__alpha": [10, 0.02]}
    search = selection.GridSearchCV(make_pipeline(StandardScaler(), Regressor()), grid, cv=2)
    none, some = search.fit(X, Y).cv_results_["mean_test_score"]
    assert none == 0.5
    assert some > 0.65

"""Mean counts: against R's Nelson–Aalen estimate, and a plain one of the residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankaft import InferenceWarning, RankAFT, datasets

CGD = datasets.load("cgd")


def model_of(rows=slice(None), **changes):
    cgd = {name: values[rows] for name, values in (dict(CGD) | changes).items()}
    options = {"entry": cgd["entry"], "subjects": cgd["subject"], "recurrent": True}
    return RankAFT(cgd["time"], cgd["event"], cgd["treated"], **options)


def test_without_effects_it_is_nelson_aalen_with_its_robust_error():
    found = (
        model_of().fit(constraint=([[1]], 0)).predict_mean_count([0], [100, 200, 300], level=0.5)
    )
    # survfit(Surv(entry, time, event) ~ 1, cgd, id = subject, robust = TRUE): cumhaz and std.chaz
    assert_allclose(found.estimate[0], [0.1407490079, 0.2853317512, 0.5813378856])
    se = np.log(found.upper / found.estimate) * found.estimate / stats.norm.ppf(0.75)
    excess = se[0] / [0.03621822301, 0.05592926865, 0.09545166206]
    assert ((excess > 1) & (excess < 1.04)).all()  # for leverage, and Student's t


def test_it_is_the_sum_of_the_steps_in_baseline_time():
    result = model_of().fit()
    speed = np.exp(-result.coef[0])
    start, stop = (CGD[name] * speed ** CGD["treated"] for name in ("entry", "time"))

    def mean(clock):
        events = stop[(CGD["event"] == 1) & (stop <= clock)]
        return sum(1 / np.count_nonzero((start < at) & (stop >= at)) for at in events)

    assert_allclose(result.predict_mean_count([0, 1], 300), [mean(300), mean(300 * speed)])
    assert_allclose(result.predict_mean_count([0], 300, given=100), mean(300) - mean(100))
    plan = result.predict_mean_count([0, 1], [0, 300], entry=[0, 100], subjects=[7, 7], level=0.9)
    assert_allclose(plan.estimate, [[0, mean(100 + 200 * speed)]])
    assert plan.lower[0, 1] < plan.estimate[0, 1] < plan.upper[0, 1]
    assert plan.upper[0, 0] == 0


def test_it_warns_where_no_one_was_at_risk():
    with pytest.warns(InferenceWarning, match="NaN for 1 row"):
        assert np.isnan(model_of().fit().predict_mean_count([0, 1], 500)).tolist() == [True, False]
    late = model_of(CGD["time"] > 50, entry=np.maximum(CGD["entry"], 50)).fit()
    with pytest.warns(InferenceWarning, match="leave out events before"):
        late.predict_mean_count([0], 200)
    assert late.predict_mean_count([0], 200, given=50) > 0


def test_counts_and_survival_each_refuse_the_other_kind_of_fit(model):
    with pytest.raises(ValueError, match="recurrent=True"):
        model.fit().predict_mean_count([0, 0], 1)
    with pytest.raises(ValueError, match="predict_mean_count"):
        model_of().fit().predict_survival([0], 100)

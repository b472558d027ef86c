"""Rubin's rules, against `pool` and `D1` of mice 3.15 (with mitml 0.4-4) on six linear fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankaft._api.pooling.rules import pool, pool_limits, pooled_test

# For each imputation: two coefficients, their variances and their covariance.
FITS = np.array(
    [
        [0.4038854485, -0.0108407171, 0.02675100193, 0.02080794415, -0.002471118555],
        [0.3821876875, 0.04904989946, 0.02804286817, 0.02107454746, 0.00105192622],
        [0.217649336, 0.1227598757, 0.03267156625, 0.01571261847, 0.0004346835491],
        [0.1916016258, 0.05688936147, 0.03063874903, 0.02094619528, 0.0017289666],
        [0.3620963559, 0.1025215696, 0.03417816625, 0.02152228168, 0.001805186991],
        [0.09634906687, -0.09150509114, 0.03585650703, 0.01974396113, 0.00940040902],
    ]
)
COEF, SE, COV = FITS[:, :2], np.sqrt(FITS[:, 2:4]), FITS[:, [[2, 4], [4, 3]]]


@pytest.mark.parametrize(
    ("complete", "df", "information"),
    [
        (57, [17.99549866, 25.73948422], [0.4271126854, 0.3169048463]),
        (np.inf, [37.164169, 70.76525188], [0.3983253343, 0.2857182865]),
    ],
)
def test_pooled_estimates_are_those_of_mice(complete, df, information):
    pooled, missing = pool(COEF, SE, complete)
    assert_allclose(pooled.coef, [0.2756282534, 0.03814581634], 1e-6)
    assert_allclose(pooled.se, [0.2225313881, 0.1649160374], 1e-6)
    assert_allclose([pooled.df, missing], [df, information], 1e-6)


@pytest.mark.parametrize(
    ("m", "complete", "d1", "pvalue"),
    [
        (6, 57, 0.8366220716, 0.4461693028),
        (6, np.inf, 0.8366220716, 0.4392741246),
        (3, np.inf, 1.44524072, 0.2482130033),
    ],
)
def test_the_pooled_test_is_d1_of_mice(m, complete, d1, pvalue):
    test = pooled_test(COEF[:m], COV[:m], complete)
    assert_allclose([test.statistic / test.df, test.pvalue], [d1, pvalue], 1e-6)


def test_fewer_degrees_of_freedom_never_give_a_smaller_pvalue_than_the_large_sample_one():
    for m in 2, 3, 6:
        large = pooled_test(3 * COEF[:m], COV[:m], np.inf).pvalue
        assert all(large < pooled_test(3 * COEF[:m], COV[:m], df).pvalue < 1 for df in range(1, 40))


def test_symmetric_limits_pool_as_their_standard_errors_do():
    margin = stats.norm.ppf(0.95) * SE
    pooled = pool_limits(COEF, COEF - margin, COEF + margin, 0.9)
    assert_allclose(pooled[1:].T, pool(COEF, SE)[0].limits(0.9))


def test_a_limit_or_an_estimate_that_one_table_lacks_is_not_made_up():
    estimates, lower = np.array([[1, 1.0], [2, np.nan]]), np.array([[0, 0.5], [1, 0.7]])
    estimate, low, high = pool_limits(estimates, lower, np.array([[2, 2], [np.inf] * 2]), 0.95)
    assert_allclose([*estimate, low[1], *high], [1.5, np.nan, 0.5, np.inf, np.inf])

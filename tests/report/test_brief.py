"""The brief table keeps the digits that mean something."""

import numpy as np
import pytest

from rankaft._report.summary import Line, rounded_texts


@pytest.mark.parametrize(
    ("ratios", "expected"),
    [
        ((0.9981, 0.9702, 1.0268), ["0.998", "0.970", "1.027"]),
        ((1.002, 0.61, 1.646), ["1.00", "0.61", "1.65"]),
        ((0.0432, 0.0121, 0.154), ["0.043", "0.012", "0.154"]),
        ((35.678, 3.214, 396.06), ["35.7", "3.21", "396"]),
        ((3.6e-14, 5.2e-16, 2.5e-12), ["3.60e-14", "5.20e-16", "2.50e-12"]),
    ],
)
def test_a_ratio_is_not_rounded_to_nothing_nor_given_false_decimals(ratios, expected):
    coef, lower, upper = np.log(ratios)
    assert rounded_texts(Line("", "", "estimate", coef, lower=lower, upper=upper), True) == expected

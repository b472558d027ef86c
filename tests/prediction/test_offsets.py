"""Every offset of a fit counts in its predictions, or its absence is an error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import RankAFT

pytest.importorskip("formulaic")
NEW = {"trt": [1, 2], "o1": 2.0, "o2": [0.5, -1]}


@pytest.fixture
def fit(veteran):
    data = veteran.assign(o1=veteran.karno / 30, o2=veteran.age / 100)

    def fit(terms, offset=None):
        offset = data.o2.to_numpy() if offset == "values" else offset
        return RankAFT.from_formula(
            f"Surv(time, status) ~ trt + {terms}", data, offset=offset
        ).fit()

    return fit


def medians(result, offset):
    return np.exp(result.intercept + result.coef * NEW["trt"] + offset)


@pytest.mark.parametrize("in_fit", ["o2", "values"])
def test_the_argument_is_added_to_the_formulas_offset_as_in_the_fit(fit, in_fit):
    result = fit("offset(o1)", in_fit)
    for offset in "o2", NEW["o2"]:
        assert_allclose(result.predict_median(NEW, offset=offset), medians(result, [2.5, 1]))
    assert_allclose(result.predict_median(NEW, offset=0), medians(result, 2))
    with pytest.raises(ValueError, match="lacks the column 'o1'"):
        result.predict_median({"trt": 1, "o2": 0}, offset="o2")
    with pytest.raises(ValueError, match="an offset beside those of its formula"):
        result.predict_median({"trt": 1, "o1": 0})


def test_the_argument_never_stands_for_one_of_a_formulas_several_offsets(fit):
    result = fit("offset(o1) + offset(o2)")
    assert_allclose(result.predict_median(NEW), medians(result, [2.5, 1]))
    with pytest.raises(ValueError, match="lacks the column 'o2'"):
        result.predict_median({"trt": 1, "o1": 0})
    with pytest.raises(ValueError, match="several offsets"):
        result.predict_median({"trt": 1, "o1": 2}, offset=0.5)


def test_the_argument_stands_for_a_formulas_only_offset_and_says_when_it_overrules_it(fit):
    result = fit("offset(o1)")
    assert_allclose(result.predict_median({"trt": [1, 2]}, offset=3), medians(result, 3))
    assert_allclose(result.predict_median(NEW, offset="o1"), medians(result, 2))
    with pytest.warns(UserWarning, match="replaces the formula's own offset") as caught:
        assert_allclose(result.predict_median(NEW, offset=3), medians(result, 3))
    assert caught[0].filename == __file__

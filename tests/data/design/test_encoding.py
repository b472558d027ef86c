"""What every encoder offers beside whole rows."""

import numpy as np
import pytest

from rankaft import RankAFT


def encoder_of(terms, data, **options):
    pytest.importorskip("formulaic")
    return RankAFT.from_formula(f"Surv(time, status) ~ {terms}", data, **options)._encoder


def test_a_variable_is_set_in_terms_strata_and_offsets(veteran):
    encoder = encoder_of("karno * age + strata(celltype) + offset(log(age))", veteran)
    rows = encoder.with_value(veteran.drop(columns="age"), "age", 50)
    np.testing.assert_array_equal(encoder.encode(rows)[2], 50 * veteran.karno)
    np.testing.assert_allclose(encoder.offset_terms(rows)[0], np.full(137, np.log(50)))
    assert set(encoder.strata(encoder.with_value(veteran, "celltype", "large"))) == {"large"}
    with pytest.raises(ValueError, match="no variable 'time'"):
        encoder.with_value(veteran, "time", 1)


def test_a_variable_is_set_in_an_array(model):
    rows = model._encoder.with_value([[0, 5], [0, 6]], "arm", 1)
    assert model._encoder.encode(rows).tolist() == [[1, 1], [5, 6]]


@pytest.mark.parametrize(
    ("terms", "levels"),
    [
        ("trt", None),
        ("C(trt, contr.treatment(2))", [2, 1]),
        ("factor(trt, labels=c('old', 'new'))", [1, 2]),
        ("age + strata(trt)", [1, 2]),
    ],
)
def test_levels_are_the_columns_own_with_the_reference_first(terms, levels, veteran):
    assert encoder_of(terms, veteran).levels_of("trt") == levels


def test_only_the_wanted_coefficients_need_their_columns(veteran, model):
    encoder = encoder_of("age * trt + karno", veteran)
    only = np.array([names == ("karno",) for names in encoder.sources_of(veteran)])
    assert encoder.encode({"karno": [10, 20]}, only).T.tolist() == [[0, 0, 10, 0], [0, 0, 20, 0]]
    columns = model._encoder.encode({"age": [3, 4]}, np.array([False, True]))
    assert columns.tolist() == [[0, 0], [3, 4]]

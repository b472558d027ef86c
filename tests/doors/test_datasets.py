import numpy as np
import pytest

from rankaft import datasets


@pytest.mark.parametrize(
    ("name", "rows", "deaths"), [("veteran", 137, 128), ("pbc", 418, 161), ("stanford2", 184, 113)]
)
def test_the_data_have_their_published_sizes(name, rows, deaths):
    data = datasets.load(name)
    assert {len(column) for column in data.values()} == {rows}
    assert np.sum(data["status"] == data["status"].max()) == deaths


def test_the_data_with_other_kinds_of_time_have_their_published_sizes():
    channing, heart, bcdeter = map(datasets.load, ("channing", "heart", "bcdeter"))
    assert (len(channing["time"]), channing["event"].sum()) == (458, 176)
    assert (len(heart["time"]), len(set(heart["subject"])), heart["event"].sum()) == (172, 103, 75)
    assert (len(bcdeter["lower"]), np.isinf(bcdeter["upper"]).sum()) == (95, 37)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match="'pbc', 'stanford2', 'veteran'"):
        datasets.load("lung")


def test_cgd_has_its_published_infections_in_each_arm():
    cgd = datasets.load("cgd")
    assert len(set(cgd["subject"])) == 128
    assert np.bincount(cgd["treated"], cgd["event"]).tolist() == [56, 20]

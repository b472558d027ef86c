"""Files that an earlier release wrote still open, and give the answers that their fits gave."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft

from .kinds import KINDS, answers

FOLDER = Path(__file__).parent / "version1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning", "ignore::rankaft.UnboundedWarning")
@pytest.mark.parametrize("kind", EXPECTED)
def test_a_file_of_version_1_gives_its_recorded_answers(kind):
    path = FOLDER / f"{kind}.json"
    if json.loads(path.read_bytes())["encoder"]["kind"] == "formula":
        pytest.importorskip("formulaic")
    found = answers(rankaft.load(path), KINDS[kind][1])
    for name, expected in EXPECTED[kind].items():
        assert_allclose(found[name], np.array(expected, float), 1e-8, 1e-12, err_msg=name)


def test_a_recurrent_file_of_version_1_gives_its_recorded_counts():
    expected = json.loads((FOLDER / "recurrent-expected.json").read_text(encoding="utf-8"))
    found = rankaft.load(FOLDER / "recurrent.json").predict_mean_count(**expected["arguments"])
    assert_allclose(found, expected["counts"], 1e-8)


def test_a_recurrent_file_of_version_1_gives_its_recorded_limits():
    pytest.importorskip("formulaic")
    model = rankaft.load(FOLDER / "limits.json")
    for asked in json.loads((FOLDER / "limits-expected.json").read_text(encoding="utf-8")):
        found = getattr(model, asked["method"])(**asked["arguments"])
        assert_allclose([found.estimate, found.lower, found.upper], asked["answer"], 1e-8)


def test_counts_that_were_saved_without_errors_have_no_limits():
    with pytest.raises(ValueError, match=r"counts alone\. Leave out level="):
        rankaft.load(FOLDER / "recurrent.json").predict_mean_count([0], 1, strata=0, level=0.9)

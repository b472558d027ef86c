import re

import numpy as np
import pytest

from rankaft import InferenceWarning, RankAFT
from validation.awkward import problem


@pytest.mark.parametrize("scores", ["wilcoxon", "logrank"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_in_a_warning_is_near_the_one_that_is_solved_for(scores, sign):
    rng, rare = np.random.default_rng(0), np.arange(300) < 100
    X = {"rare": 30 * sign * rare, "like": rare + rng.normal(size=300), "sex": np.arange(300) % 2}
    time, event = rng.lognormal(size=300), ~rare | (np.arange(300) == 0)
    time[0] = 0.5
    with pytest.warns(InferenceWarning, match="bends .* of 'rare', as") as caught:
        result = RankAFT(time * np.exp(0.5 * (X["like"] - rare)), event, X, scores=scores).fit()
    ends = map(float, re.search(r"about (\S+) to (\S+);", str(caught[0].message)).groups())
    assert list(ends) == pytest.approx(result.conf_int(method="score")[0], rel=0.06)


@pytest.mark.filterwarnings("ignore:.*distinct times")
@pytest.mark.parametrize("seed", [351, 411, 430, 446, 543, 698])
def test_the_interval_holds_where_a_few_events_make_large_jumps(seed):
    scores = "logrank" if seed % 2 else "wilcoxon"
    with pytest.warns(InferenceWarning, match="bends") as caught:
        result = RankAFT(*problem(seed), log_time=False, scores=scores).fit()
    ends = map(float, re.search(r"about (\S+) to (\S+);", str(caught[-1].message)).groups())
    expected = result.conf_int(method="score")[0]
    assert list(ends) == pytest.approx(expected, rel=0.06, abs=0.02 * result.se[0])


@pytest.mark.filterwarnings("ignore::rankaft.UnboundedWarning")
def test_the_interval_is_quoted_for_several_coefficients_on_five_events():
    with pytest.warns(InferenceWarning, match="bends") as caught:
        result = RankAFT(*problem(509), log_time=False, scores="logrank").fit()
    message = str(caught[-1].message)
    column = result.names.index(re.search(r"errors of '(\w+)'", message)[1])
    lower, upper = result.conf_int(method="score")[column]
    assert f"about {lower:.2g} to {upper:.2g}" in message

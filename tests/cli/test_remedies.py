"""The values in a message are worded for Python, and again for the command."""

import pickle
import re

import numpy as np
import pytest

import rankaft
from rankaft._support.messages import Argument, Option, Phrase, in_rows
from rankaft.cli._main import parsers
from rankaft.cli._messages import Messages
from rankaft.cli._remedies import as_flags


def test_every_phrase_is_worded_with_flags_that_exist():
    flags = {flag for action in parsers()[1]["fit"]._actions for flag in action.option_strings}
    named = set(re.findall(r"--[a-z-]+", " ".join(map(as_flags, Phrase))))
    assert "--interval" in named
    assert named <= flags


@pytest.mark.parametrize(
    ("remedy", "python", "command"),
    [
        (Option("scores", "gehan"), 'scores="gehan"', "--scores gehan"),
        (Option("robust", True), "robust=True", "--robust"),
        (Option("rounded_to", 0.5), "rounded_to=0.5", "--rounded-to 0.5"),
        (Option("variance", None), "variance=None", "--variance none"),
        (Option("offset", 0), "offset=0", "--offset 0"),
        (Option("log_time", False), "log_time=False", "--no-log-time"),
        (Option("entry"), "entry=", "--entry"),
        (Argument("max_iter"), "max_iter", "--max-iter"),
        (Phrase.SCORE_INTERVALS, 'conf_int(method="score")', "--interval score"),
    ],
)
def test_a_remedy_has_two_wordings_and_a_users_words_have_one(remedy, python, command):
    error = ValueError("Column tol of X isn't weights=. Use " + remedy + ".")
    assert str(error) == f"Column tol of X isn't weights=. Use {python}."
    assert Messages().reword(error) == f"Column tol of X isn't weights=. Use {command}."


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (1, "on line 10"),
        (2, "on 2 lines (10, 12)"),
        (1200, "on 1,200 lines (10, 12, 14, 16, 18, ...)"),
    ],
)
def test_rows_become_the_files_lines(count, expected):
    rows = np.arange(2000)
    assert Messages(10 + 2 * rows).reword("is " + in_rows(rows < count)) == f"is {expected}"


def test_an_error_keeps_its_rows_and_remedy_on_the_way_from_a_worker():
    with pytest.raises(ValueError, match="must be positive") as caught:
        rankaft.RankAFT([3, -1, 2, -4, 5], None, np.arange(5.0)[:, None])
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(error) is ValueError
    assert str(error).parts[1].positions.tolist() == [1, 3]
    assert Option("log_time", False) in str(error).parts

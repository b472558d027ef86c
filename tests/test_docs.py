"""The examples in the manual and the docstrings run, and print what they show."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import pytest

from rankaft.cli import main

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"-?\d+\.\d*(?:e[-+]?\d+)?")
SOLVER = re.compile(r"\d+ evaluations?|within \S+ standard errors")


class Checker(doctest.OutputChecker):
    """Other machines may stop a search elsewhere within its tolerance."""

    def check_output(self, want, got, optionflags):
        want, got = (SOLVER.sub("", text) for text in (want, got))
        texts = [re.sub(r"\s+", "", NUMBER.sub("#", text)) for text in (want, got)]
        shown, printed = (np.array(NUMBER.findall(text), float) for text in (want, got))
        last_digits = [10.0 ** -len(number.partition(".")[2]) for number in NUMBER.findall(want)]
        if texts[0] != texts[1]:
            return False
        return bool(
            (np.abs(printed - shown) <= 0.01 * np.abs(shown) + 1.1 * np.array(last_digits)).all()
        )


def run(tests):
    runner = doctest.DocTestRunner(Checker())
    outcomes = [runner.run(test) for test in tests]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [str(p.relative_to(ROOT)) for p in PAGES if b"```pycon" in p.read_bytes()]
)
def test_the_pages_examples_run(page):
    *_, pyplot = map(pytest.importorskip, ["formulaic", "sklearn", "matplotlib.pyplot"])
    blocks = re.findall(r"```pycon\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    text = "".join(blocks).replace("\n\n", "\n")  # to doctest, a blank line ends the output
    run([doctest.DocTestParser().get_doctest(text, {}, page, page, 0)])
    pyplot.close("all")


@pytest.mark.parametrize(
    "module",
    [
        "_api.model.model",
        "_api.penalized.path",
        "_equations.counting.product_limit",
        "scores",
        "simulate",
    ],
)
def test_the_docstrings_examples_run(module):
    run(doctest.DocTestFinder().find(importlib.import_module(f"rankaft.{module}")))


def test_the_readme_shows_what_its_first_command_prints(capsys):
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    main(["fit", "--example", "veteran"])
    assert Checker().check_output(shown[1], capsys.readouterr().out, 0)

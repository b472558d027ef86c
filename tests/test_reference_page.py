"""The reference page and the package name the same things."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import rankaft

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
SECTIONS = PAGE.partition("## The model")[2].partition("## From Cython")[0].split("\n## ")


@pytest.fixture(scope="module")
def exported():
    """Each class and function, with its name."""
    pytest.importorskip("sklearn")
    modules = [rankaft, rankaft.scores, rankaft.datasets, rankaft.simulate]
    return [
        (name, getattr(module, name))
        for module in (*modules, rankaft.plot, rankaft.sklearn)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]


def words(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", text))))


def members(cls):
    if not inspect.isclass(cls):
        return set()
    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("rankaft")]
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return {name for name in set(fields).union(*own) if not name.startswith(("_", "set_"))}


def test_every_public_name_stands_in_one_section_with_its_members(exported):
    sections = list(map(words, SECTIONS))
    lacking = [
        name for name, cls in exported if not any({name, *members(cls)} <= s for s in sections)
    ]
    assert lacking == []


def test_every_option_of_a_model_and_of_its_fit_is_named():
    for function in rankaft.RankAFT, rankaft.RankAFT.fit:
        assert set(inspect.signature(function).parameters) - words(SECTIONS[0]) <= {"self"}


def test_every_call_shown_could_be_made(exported):
    methods = [(name, getattr(cls, name, None)) for _, cls in exported for name in members(cls)]

    def takes(function, arguments):
        parameters = inspect.signature(function).parameters
        by_position, _, by_name = arguments.partition("*")
        first, rest = (re.findall(r"(?:^|, )(\w+)", each) for each in (by_position, by_name))
        leading = [n for n, p in parameters.items() if p.kind < p.KEYWORD_ONLY and n != "self"]
        return first == leading[: len(first)] and set(rest) <= set(parameters)

    calls = re.findall(r"`(\w+)\((.*?)\)`", "".join(SECTIONS))
    wrong = [
        name
        for name, arguments in calls
        if not any(n == name and callable(f) and takes(f, arguments) for n, f in exported + methods)
    ]
    assert len(calls) > 50
    assert wrong == []

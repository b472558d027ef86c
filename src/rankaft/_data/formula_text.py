"""A formula as text: its one tokeniser, and what can be told from the tokens alone.

It needs no extra and no table, so the command can ask before it reads a file.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

_TOKEN = re.compile(
    r"""\bQ\(\s*(["'])(?P<given>.+?)\1\s*\)|`(?P<quoted>[^`]+)`"""
    r"""|(["'])(?P<string>.*?)\4|(?P<word>[\w.]+)""",
    re.DOTALL,
)
# These are for outlines, in which every name is a word.
_COMPARED_WITH_TEXT = re.compile(r"([\w.]+)(?:\s*[=!]=\s*|\.isin\(\s*[\[({]\s*)''")
_USED_AS_GROUPS = re.compile(r"\bcluster\(\s*([\w.]+)\s*\)")
# Up to the end of the call, or to a call inside it that does not make a factor too.
_MADE_A_FACTOR = re.compile(
    r"\b(?:C|factor|relevel|strata|cluster)\((?:\s*(?:as\.)?(?:C|factor)\()*([^()]*)"
)
_ENTRY = re.compile(r"\s*Surv\(\s*([\w.]+)\s*,[^,~(\[]*,(?!\s*type\b)")


class Token(NamedTuple):
    kind: str  # "given" to Q(), back-"quoted", a "string", or a bare "word" with its dots
    value: str  # without quotes
    written: str
    after: str  # the next two characters but for leading spaces

    @classmethod
    def of(cls, match: re.Match[str]) -> Token:
        kind, after = str(match.lastgroup), match.string[match.end() :].lstrip()
        return cls(kind, match[kind], match[0], after[:2])

    @property
    def is_quoted_name(self) -> bool:
        return self.kind in ("given", "quoted")

    @property
    def names(self) -> list[str]:
        """The columns that it could name, longest first: `a.b.c` could be `a.b` or `a` too."""
        if self.kind != "word":
            return [self.value] if self.is_quoted_name else []
        parts = self.value.split(".")
        counts = range(len(parts) - self.after.startswith("("), 0, -1)
        starts = (".".join(parts[:count]) for count in counts)
        return [start for start in starts if start and not start.isdigit()]


def tokens(formula: str) -> Iterator[Token]:
    return map(Token.of, _TOKEN.finditer(formula))


def rewrite(formula: str, replacement: Callable[[Token], str | None]) -> str:
    """With each token replaced, but those for which `replacement` gives None."""
    return _TOKEN.sub(lambda match: replacement(Token.of(match)) or match[0], formula)


def with_identifiers(formula: str) -> tuple[str, dict[str, str]]:
    """With an identifier for each quoted name, and the names that they stand for."""
    names: dict[str, str] = {}

    def rename(token: Token) -> str | None:
        if not token.is_quoted_name:
            return None
        names[identifier := f"_quoted_{len(names)}_"] = token.value
        return identifier

    return rewrite(formula, rename), names


def masked(formula: str) -> str:
    """With underscores for all that is quoted, so that only syntax is left, each in its place."""
    return rewrite(formula, lambda t: None if t.kind == "word" else "_" * len(t.written))


def find_outermost(formula: str, pattern: str) -> int:
    """Where `pattern` first stands outside all brackets and quotes, or -1."""
    depth = 0
    for match in re.finditer(rf"[(){{}}]|({pattern})", masked(formula)):
        depth += {"(": 1, "{": 1, ")": -1, "}": -1}.get(match[0], 0)
        if match[1] and depth == 0:
            return match.start()
    return -1


def has_response(formula: str | None) -> bool:
    return bool(formula and find_outermost(formula.strip(), "~") > 0)


def right_side(formula: str) -> str:
    return formula[find_outermost(formula, "~") + 1 :]


def words(formula: str) -> list[str]:
    """All that could be a column's name."""
    return list(dict.fromkeys(name for token in tokens(formula) for name in token.names[::-1]))


def columns_named(formula: str, columns: Collection[str]) -> list[str]:
    """Those of `columns` that a formula, or one side of it, mentions. `.` is not expanded."""
    found = []
    for token in tokens(formula):
        is_keyword = token.after.startswith("=") and token.after != "=="
        if token.kind != "word" or (token.value[0].isidentifier() and not is_keyword):
            found += [name for name in token.names if name in columns][:1]
    return list(dict.fromkeys(found))


def respelt(formula: str, spellings: Mapping[str, str]) -> str:
    """With each name among the keys replaced by its value."""

    def respell(token: Token) -> str | None:
        for name in filter(spellings.__contains__, token.names):
            new = spellings[name]
            if token.kind == "given":
                head, _, tail = token.written.rpartition(name)
                return head + new + tail
            bare = token.kind == "word" and new.isidentifier()
            return (new if bare else f"`{new}`") + token.value[len(name) :]
        return None

    return rewrite(formula, respell)


def strings(formula: str) -> list[str]:
    """What stands in quotes, but for the names given to Q."""
    return [token.value for token in tokens(formula) if token.kind == "string"]


def labels(formula: str) -> list[str]:
    """The columns that the formula treats as text, even if they hold numbers or yes and no."""
    return _find(_COMPARED_WITH_TEXT, formula) + _find(_USED_AS_GROUPS, formula)


def grouping(formula: str) -> list[str]:
    """The words that could be columns whose values only tell groups apart."""
    outline, names = _outline(formula)
    return [names.get(word, word) for word in words(", ".join(_MADE_A_FACTOR.findall(outline)))]


def entry(formula: str) -> str | None:
    """The first column of Surv(entry, time, event)."""
    return next(iter(_find(_ENTRY, formula)), None)


def _outline(formula: str) -> tuple[str, dict[str, str]]:
    """`with_identifiers`, and with every string emptied."""
    return with_identifiers(rewrite(formula, lambda t: "''" if t.kind == "string" else None))


def _find(pattern: re.Pattern[str], formula: str) -> list[str]:
    outline, names = _outline(formula)
    return [names.get(word, word) for word in pattern.findall(outline)]

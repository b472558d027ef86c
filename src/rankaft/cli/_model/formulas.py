"""What the command must know of a formula before it reads the file."""

from __future__ import annotations

import re
from collections.abc import Mapping

# A name given to Q, any other string, a back-quoted name, or a bare name with its attributes.
_TOKEN = re.compile(r"""\bQ\(\s*(["'])(.*?)\1|"[^"]*"|'[^']*'|`([^`]*)`|([\w.]+)""")
_NAME = r"(?:`([^`]*)`|([\w.]+))"
_COMPARED_WITH_TEXT = re.compile(_NAME + r"""(?:\s*[=!]=\s*|\.isin\(\s*[\[({]\s*)["']""")
_USED_AS_GROUPS = re.compile(rf"\bcluster\(\s*{_NAME}\s*\)")
# Up to the end of the call, or to a call inside it.
_MADE_A_FACTOR = re.compile(r"\b(?:C|factor|relevel|strata|cluster)\(((?:`[^`]*`|[^()])*)")
_ENTRY = re.compile(rf"\s*Surv\(\s*{_NAME}\s*,[^,~(\[]*,(?!\s*type\b)")


def has_response(formula: str | None) -> bool:
    return bool(formula and formula.strip().find("~") > 0)


def right_side(formula: str) -> str:
    return formula.partition("~")[2] if "~" in formula else formula


def words(formula: str) -> list[str]:
    """All that could be a column's name. In `a.b.c`, each of `a` and `a.b` could."""
    found = []
    for _, given, quoted, bare in _TOKEN.findall(formula):
        parts = bare.split(".")
        starts = (".".join(parts[: k + 1]) for k in range(len(parts)))
        found += [given, quoted, *(start for start in starts if not start.isdigit())]
    return [word for word in dict.fromkeys(found) if word]


def respelt(formula: str, spellings: Mapping[str, str]) -> str:
    """With each name among the keys replaced by its value."""

    def replace(match: re.Match[str]) -> str:
        if (given := match[2]) is not None:
            return match[0].replace(given + match[1], spellings.get(given, given) + match[1])
        if match[3] in spellings:
            return f"`{spellings[match[3]]}`"
        parts = (match[4] or "").split(".")
        is_called = formula[match.end() :].lstrip().startswith("(")
        for count in range(len(parts) - is_called, 0, -1):
            if name := spellings.get(".".join(parts[:count])):
                return ".".join([name if name.isidentifier() else f"`{name}`", *parts[count:]])
        return match[0]

    return _TOKEN.sub(replace, formula)


def strings(formula: str) -> list[str]:
    """What stands in quotes, but for the names given to Q."""
    return [match[0][1:-1] for match in _TOKEN.finditer(formula) if match[0][0] in "\"'"]


def labels(formula: str) -> list[str]:
    """The columns that the formula treats as text, even if they hold numbers or yes and no."""
    patterns = _COMPARED_WITH_TEXT, _USED_AS_GROUPS
    return [a or b for pattern in patterns for a, b in pattern.findall(formula)]


def grouping(formula: str) -> list[str]:
    """The words that could be columns whose values only tell groups apart."""
    return words(" ".join(_MADE_A_FACTOR.findall(_unwrapped(formula))))


def _unwrapped(formula: str) -> str:
    """With Q("a b") as `a b`, and one call for factor(...) inside another."""
    formula = re.sub(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""", r"`\2`", formula)
    return re.sub(r"(?<=\()\s*(?:as\.)?(?:C|factor)\(", "", formula)


def entry(formula: str) -> str | None:
    """The first column of Surv(entry, time, event)."""
    match = _ENTRY.match(formula)
    return match and (match[1] or match[2])

"""The functions that a formula may call, besides those in `bases`."""

from __future__ import annotations

import builtins
from dataclasses import replace
from typing import Any

import numpy as np

from ...._support.messages import quoted, suggestion
from ...columns.reader import NUMBER, Column, Labels, read_column
from .bases import LEARNING, State, check_size
from .packages import transforms
from .syntax import CONSTANTS
from .values import Coding, PerRow


def C(  # named as formulas have it
    state: State,
    x: PerRow,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
) -> PerRow:
    """A factor. Its `levels`, if given, must leave none out."""
    if not state and levels is not None:
        held, levels = _held(x), list(levels)
        listed = [_as_held(level, held) for level in levels]
        if omitted := [level for level in held if level not in listed]:
            raise ValueError(
                f"levels= omits {quoted(omitted)}, which the data have. List every level, or "
                "leave those rows out"
            )
        if len(set(listed)) < len(listed):
            raise ValueError(f"levels= repeats a level: {quoted(levels)}")
        # Contrasts may be written for all the levels, used or not.
        state["levels"] = [level for level in listed if contrasts is not None or level in held]
    elif not state:
        state["levels"] = _held(x)
    return replace(x, meaning=Coding(state["levels"], contrasts, spans_intercept))


def factor(state: State, x: PerRow, levels: Any = None, labels: Any = None) -> PerRow:
    """R's factor: `labels` rename the `levels`, and merge those that share one."""
    if labels is None:
        return C(state, x, levels=levels)
    if not state:
        held = _held(C(state, x, levels=levels))
        listed = held if levels is None else [_as_held(level, held) for level in levels]
        if len(labels) != len(listed):
            raise ValueError(f"labels= must name each of the levels {quoted(listed)}")
        label_of = dict(zip(listed, labels, strict=True))
        state["labels"] = [label_of[level] for level in held]
    renamed = list(dict.fromkeys(state["labels"]))
    codes = np.array([renamed.index(label) for label in state["labels"]])
    codes = codes[_labels(x).positions_in(state["levels"], "it")]
    values = PerRow.of(Column(codes, levels=renamed)).values
    return PerRow(values, x.missing, Coding(renamed))


def relevel(state: State, x: PerRow, ref: Any) -> PerRow:
    """R's relevel: the level `ref` comes first, and so becomes the reference."""
    if not state:
        held = _held(x)
        first = _reference(ref, held)
        state["levels"] = [first, *(level for level in held if level != first)]
    return replace(x, meaning=Coding(state["levels"]))


def hashed(state: State, x: PerRow, levels: int, contrasts: Any = None, **keywords: Any) -> PerRow:
    check_size(levels)
    buckets = np.asarray(transforms["hashed"](x.values, levels, **keywords).__wrapped__)
    coding = Coding(list(range(levels)), contrasts, keywords.get("spans_intercept", False))
    return PerRow(PerRow.of(Column(buckets)).values, x.missing, coding)


def _labels(x: PerRow) -> Labels:
    return read_column("A factor", x.values).to_labels().without_unused()


def _held(x: PerRow) -> list[Any]:
    return x.meaning.levels if isinstance(x.meaning, Coding) else _labels(x).levels


def _as_held(level: Any, held: list[Any]) -> Any:
    """In R every level is text, so "2" names the level 2."""
    if isinstance(level, str) and level not in held:
        for other in held:
            if level in (str(other), f"{other:g}" if isinstance(other, float) else None):
                return other
    return level


def _reference(ref: Any, held: list[Any]) -> Any:
    """R takes a number for a position, counting from 1, where Python's users mean the level."""
    level = _as_held(ref, held)
    is_position = isinstance(ref, NUMBER) and not isinstance(ref, bool)
    is_position = is_position and ref in range(1, len(held) + 1)
    if is_position and level in held and held[int(ref) - 1] != level:
        raise ValueError(
            f"ref={ref} could mean the level {ref} or, as in R, the level in that position, "
            f"{held[int(ref) - 1]!r}. Put the level in quotes"
        )
    if level not in held and not is_position:
        raise ValueError(f"there is no level {ref!r}. {suggestion(ref, held)}")
    return held[int(ref) - 1] if is_position else held[held.index(level)]


def log(x: Any, base: Any = None) -> Any:
    """With R's second argument, where NumPy's would be an array to write into."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


def exp10(x: Any) -> Any:
    return np.power(10.0, x)


def _identity(x: Any) -> Any:
    return x


def _combine(*items: Any) -> list[Any]:
    return list(items)


CODING = {"C": C, "factor": factor, "relevel": relevel, "hashed": hashed}
_PLAIN = {
    **{name: getattr(np, name) for name in ("log2", "log10", "exp", "exp2", "sqrt")},
    **{name: transforms[name] for name in ("lag", "Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{
        "log": log,
        "exp10": exp10,
        "I": _identity,
        "c": _combine,
        "np": np,
        "contr": transforms["contr"],
    },
    **CONSTANTS,
}
# What to write for R's functions. A summary such as x.mean() keeps its fitted value for new rows.
_INSTEAD = {
    "ifelse": "np.where",
    "pmin": "np.minimum",
    "pmax": "np.maximum",
    "cut": "C(np.digitize(x, [40, 60]))",
    "ordered": "C(x, contr.poly), or C(x) to compare its levels",
    "sd": "x.std()",
}


def look_up(name: str) -> Any:
    """A function, module or constant."""
    for names in (_PLAIN, CODING, LEARNING, vars(builtins)):
        if name in names:
            return names[name]
    if name in ("strata", "cluster", "offset", "Surv"):
        raise ValueError(f"{name}() must stand alone, not within another expression")
    if name in _INSTEAD or callable(vars(np).get(name)):
        raise ValueError(f"there is no function {name!r}. Use {_INSTEAD.get(name, f'np.{name}')}")
    known = [*(n for n in _PLAIN if n not in CONSTANTS), *CODING, *LEARNING]
    raise ValueError(f"there is no function {name!r}. {suggestion(name, known)}")

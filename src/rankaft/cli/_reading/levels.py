"""A factor's levels as a file writes them: their order, and other spellings of them."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..._data.columns.inputs import Labels
from ..._support.messages import suggestion
from .dates import read_date
from .numbers import read_number
from .sheet import FileWarning, fold
from .words import TRUTH, level_key


def are_numbers(labels: Labels) -> bool:
    return all(_number(level) is not None for level in labels.levels)


def in_numeric_order(labels: Labels) -> Labels:
    """5, 10, 20 where text has 10, 20, 5. Other labels stay as they are."""
    if not are_numbers(labels):
        return labels
    return _reordered(labels, sorted(labels.levels, key=lambda level: _number(level) or 0))


def led_by(labels: Labels, first: str) -> Labels:
    return _reordered(labels, sorted(labels.levels, key=lambda level: level != first))


def find_level(name: str, text: str, levels: Sequence[str]) -> str:
    """The level of a column that a flag names."""
    found = _same_levels([text], levels).get(text)
    if found is None:
        raise ValueError(f"Column {name!r} has no level {text!r}. {suggestion(text, levels)}")
    return found


def as_fitted(
    name: str, labels: Labels, fitted: Sequence[str], aliases: Mapping[str, str]
) -> Labels:
    """New labels in the fit's spelling. The library refuses those that have none.

    `aliases` serve only if no label is a fitted one, so codes and labels are never mixed.
    """
    if aliases and not _same_levels(labels.levels, fitted):
        keys = {level_key(text): alias for text, alias in aliases.items()}
        labels = Labels(labels.codes, [keys.get(level_key(text), text) for text in labels.levels])
    same = _same_levels(set(labels.levels) - set(fitted), fitted)
    spelt = [same.get(text, text) for text in labels.levels]
    for text, level in zip(labels.levels, spelt, strict=True):
        # 1.10 might be a group that the fit did not see.
        if level_key(text) != level_key(level) and read_date(text) is None:
            message = f"Column {name!r} has {text!r}, which is taken as the fitted {level!r}."
            warnings.warn(message, FileWarning, stacklevel=1)
    return _reordered(Labels(labels.codes, spelt), list(dict.fromkeys(spelt)))


def _same_levels(texts: Collection[str], levels: Sequence[str]) -> dict[str, str]:
    """For each text that has one, the only level of the same spelling, number, truth or date."""
    same: dict[str, str] = {}
    for meaning in (level_key, _number, _truth, read_date) if texts else ():
        meaning_alike = defaultdict(list)
        for level in levels:
            meaning_alike[meaning(level)].append(level)
        meaning_alike.pop(None, None)
        for text in texts:
            if len(found := meaning_alike[meaning(text)]) == 1:
                same.setdefault(text, found[0])
    return same


def _truth(text: str) -> float | None:
    return TRUTH.get(fold(text))


def _number(text: str) -> float | None:
    return read_number(text.replace(",", "."), ".")


def _reordered(labels: Labels, levels: list[str]) -> Labels:
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(position[level] for level in labels.levels), -1])
    return Labels(codes[labels.codes], levels)

"""One task for each imputed table, with its warnings said once."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ..._support.messages import Message, Phrase

_NUMBER = re.compile(r"-?\b(\d[\d.,]*(e[+-]?\d+)?|inf\b)")
_SCORE_METHODS = Phrase.SCORE_INTERVALS, Phrase.SCORE_TEST


def for_each(
    task: Callable[[Any], Any], items: Sequence[Any], numbered: bool = True
) -> tuple[list[Any], list[Warning]]:
    """The results, and the first warning of each kind. If `numbered`, an error names its table.

    It then also holds that table's position, as `table`.
    """
    results, m = [], len(items)
    kinds: dict[str, list[Any]] = {}
    for k, item in enumerate(items, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                results.append(task(item))
            except (TypeError, ValueError) as error:
                if numbered:
                    error.args = (f"In table {k} of {m}: " + _for_one_table(error),)
                    vars(error)["table"] = k - 1
                raise
        for kind, message in {_NUMBER.sub("", str(w.message)): w.message for w in caught}.items():
            kinds.setdefault(kind, []).append(message)
    for first, *rest in kinds.values():
        some = f"In {len(rest) + 1} of {m} tables: " * (len(rest) + 1 < m)
        first.args = (some + _for_one_table(first),)
    return results, [first for first, *_ in kinds.values()]


def _for_one_table(problem: Exception) -> Message:
    """Score tests and their intervals are not pooled, so advice to use them says where."""
    parts = Message(str(problem)).parts
    return Message(*(p + " on single tables" if p in _SCORE_METHODS else p for p in parts))

"""One task for each imputed table, with its warnings said once."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any


def for_each(
    task: Callable[[Any], Any], items: Sequence[Any], numbered: bool = True
) -> tuple[list[Any], list[Warning]]:
    """The results, and the first warning of each kind. If `numbered`, an error names its table."""
    results, m = [], len(items)
    kinds: dict[str, list[Any]] = {}
    for k, item in enumerate(items, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                results.append(task(item))
            except (TypeError, ValueError) as error:
                if numbered:
                    error.args = (f"In table {k} of {m}: " + str(error),)
                raise
        for kind, message in {
            re.sub(r"\b[\d.,]+", "", str(w.message)): w.message for w in caught
        }.items():
            kinds.setdefault(kind, []).append(message)
    for first, *rest in kinds.values():
        if len(rest) + 1 < m:
            first.args = (f"In {len(rest) + 1} of {m} tables: " + str(first),)
    return results, [first for first, *_ in kinds.values()]

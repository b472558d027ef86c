"""Factors that are declared beside a formula, as the command's flags declare them.

A reference level takes effect only once the formula has coded the column, so that nothing in the
formula sees the levels in another order or of another type.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.messages import Phrase
from ..._support.typing import Ints
from ..columns.tables import Table
from .expressions.packages import transforms
from .expressions.syntax import Expression
from .expressions.values import Coding, Frame
from .factors import FittedFactor

_ORDERING = ("C", "factor", "relevel", "I")


class DeclaredTable(Table):
    def __init__(self, columns: Mapping[str, Any], factors: Mapping[str, Any]) -> None:
        super().__init__(tuple(columns), columns.__getitem__)
        self.factors = factors  # each one's reference level, or None


def check_references(declared: Mapping[str, Any], factors: Iterable[Expression]) -> None:
    coded = {_coding_chain(expression)[-1].column for expression in factors}
    for name, level in declared.items():
        if level is not None and name not in coded:
            raise _refusal(name, "the formula has no term in which that column is a factor")


def learn_factor(
    text: str, expression: Expression, frame: Frame, declared: Mapping[str, Any]
) -> tuple[FittedFactor, Any]:
    """`FittedFactor.learn`, and then any declared reference level."""
    chain = _coding_chain(expression)
    name = chain[-1].column
    factor, values = FittedFactor.learn(text, expression, frame, as_labels=name in declared)
    if name is None or declared.get(name) is None:
        return factor, values
    labels = frame.column(name).to_labels().without_unused()
    if declared[name] not in labels.levels:
        raise _refusal(name, f"no row that the fit uses has the level {declared[name]!r}")
    # By way of a row, because the formula may have renamed the levels.
    first = int(values[np.argmax(labels.codes == labels.levels.index(declared[name]))])
    if not any(part.function == "relevel" for part in chain):
        factor, values, first = _led_by(factor, values, first)
    matrix = factor.contrasts(True).matrix
    if not np.array_equal(matrix, np.delete(np.eye(len(matrix)), first, axis=1)):
        raise _refusal(name, f"{expression} has a reference or contrasts of its own")
    return factor, values


def _coding_chain(expression: Expression) -> list[Expression]:
    """Such as relevel(factor(x), 2), factor(x) and x."""
    chain = [expression]
    while chain[-1].function in _ORDERING and chain[-1].arguments:
        chain.append(chain[-1].arguments[0])
    return chain


def _led_by(factor: FittedFactor, codes: Ints, first: int) -> tuple[FittedFactor, Ints, int]:
    """With this level first, unless the contrasts were written for the present order."""
    coding, treatment = factor.meaning, transforms["contr"].treatment
    assert isinstance(coding, Coding)
    asked = coding.contrasts
    if not (asked is None or asked is treatment or type(asked) is treatment):
        return factor, codes, first
    order = [first, *(k for k in range(len(coding.levels)) if k != first)]
    coding = replace(coding, levels=[coding.levels[k] for k in order])
    return replace(factor, meaning=coding), np.argsort(order)[codes], 0


def _refusal(name: str, reason: str) -> ValueError:
    return ValueError(Phrase.CHOSEN_REFERENCE + f" for {name!r} cannot take effect: {reason}.")

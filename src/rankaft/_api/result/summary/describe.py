"""From a fit to the values of its summary and of its data frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._inference.small_strata import are_matched_sets
from ...._report.summary import Line, brief_table, full_table
from ...._report.tables import Table
from ...._support.messages import Message, Phrase, quoted
from ...._support.typing import Floats
from ..fitted import Fitted
from ..term_tests import interaction_notes, rough_terms, zero_test
from .coefficients import coefficient_lines
from .facts import facts, title

_RECURRENT = (
    "A time ratio above 1 means that events come more slowly: the same mean count takes that many "
    "times as long."
)
_PREFER = "; prefer "
_SMALL_STRATA = (
    "With strata as small as these, Wald intervals can run short; prefer "
    + Phrase.SCORE_INTERVALS
    + "."
)


def notes(fitted: Fitted, method: str = "wald") -> list[str]:
    """The fit's warnings, and what else a reader of intervals of this kind should know."""
    cautions = list(fitted.cautions)
    if fitted.fit.method is not None and are_matched_sets(fitted.equation.design):
        cautions.append(_SMALL_STRATA)
    if method == "score":
        cautions = list(map(_without_advice, cautions))
    if fitted.equation.design.recurrent:
        cautions.append(_RECURRENT)
    return [*cautions, *fitted.description.notes]


def _without_advice(note: str) -> str:
    """The note without a closing advice to prefer score intervals."""
    match getattr(note, "parts", ()):
        case (*start, str(last), Phrase.SCORE_INTERVALS, ".") if last.endswith(_PREFER):
            return Message(*start, last.removesuffix(_PREFER), ".")
    return note


def summary_table(
    fitted: Fitted,
    intercept: float | None,
    level: float,
    method: str,
    limits: Floats,
    cautions: Sequence[object],
    brief: bool,
) -> Table:
    """`limits` are of the kind `method`, and `cautions` came with them."""
    lines = coefficient_lines(fitted, level, limits if method == "score" else None)
    if method == "score":
        lines = [_with_score_test(fitted, line) for line in lines]
    remarks = [*notes(fitted, method), *map(str, cautions), *interaction_notes(fitted)]
    unit = "rows" if fitted.equation.design.subjects is None else "subjects"
    if brief:
        pvalues, doubts = _term_pvalues(fitted, method)
        table = brief_table(lines, level, fitted.log_time, pvalues, unit)
        remarks += doubts
    else:
        table = full_table(lines, level, fitted.log_time, unit)
    said = facts(fitted, intercept, method)
    if brief and fitted.fit.root.convergence.status == "converged":
        del said["Solver"]
    recoded = dict.fromkeys(line.term for line in lines if line.role == "contrast")
    if recoded and method == "score":
        labels = [term.label for term in fitted.terms if term.name in recoded]
        remarks.append(
            f"The levels of {quoted(labels)} have no score intervals or tests, because the "
            "coefficients are other contrasts."
        )
    return replace(
        table,
        title=title(fitted),
        facts=said,
        notes=tuple(dict.fromkeys(remarks)),
    )


def _with_score_test(fitted: Fitted, line: Line) -> Line:
    """So that a p-value agrees with the score interval beside it."""
    if not line.estimated or line.name not in fitted.names:
        return replace(line, z=math.nan, pvalue=math.nan, df=math.inf)
    test = zero_test(fitted, [fitted.names.index(line.name)], "score")[0]
    z = math.copysign(math.sqrt(test.statistic), line.coef)
    return replace(line, z=z, pvalue=test.pvalue, df=math.inf)


def _term_pvalues(fitted: Fitted, method: str) -> tuple[dict[str, float], list[str]]:
    """Of the terms that no single coefficient's p-value speaks for, and the doubts about them."""
    if method == "wald" and np.isnan(fitted.fit.factor).any():
        return {}, []
    terms = fitted.terms
    tests = [zero_test(fitted, t.columns, method)[0] if len(t.columns) > 1 else None for t in terms]
    doubts = rough_terms(fitted, tests, Phrase.SCORE_SUMMARY) if method == "wald" else []
    pvalues = {term.name: test.pvalue for term, test in zip(terms, tests, strict=True) if test}
    return pvalues, list(map(str, doubts))

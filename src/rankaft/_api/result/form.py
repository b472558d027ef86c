"""The table of tests of form: which terms have one, and why the others do not."""

from __future__ import annotations

import math

from ..._data.design.terms import Term
from ..._estimation.hypothesis import TestResult, chi_squared_test
from ..._inference.hypotheses.form import FormTests, distinct_values
from ..._inference.robust.spare_units import TooFewUnitsError
from ..._support.messages import quoted
from ..._support.warnings import Caution, InferenceWarning
from .fitted import Fitted
from .term_tests import TestTable

_TITLE = "Tests of form: would a curve fit better than each straight line?"


def check_form(fitted: Fitted) -> tuple[TestTable, list[Caution]]:
    tests, columns = FormTests(fitted.fit.root), fitted.equation.design.columns
    lines = [t for t in fitted.terms if t.kind == "numeric" and len(t.columns) == 1]
    tested = [t for t in lines if len(distinct_values(columns[t.columns[0]])) > 2]
    results, labels_by_reason = [], dict[str, list[str]]()
    for term in tested:
        result, reason = _test(fitted, tests, term.columns[0])
        results.append(result)
        if reason:
            labels_by_reason.setdefault(reason, []).append(term.label)
    cautions = tests.cautions + [
        InferenceWarning(f"There is no test of form for {quoted(labels)}: {reason}.")
        for reason, labels in labels_by_reason.items()
    ]
    notes = (*map(str, cautions), *_notes(fitted, lines, tested))
    names, labels = tuple(t.name for t in tested), tuple(t.label for t in tested)
    return TestTable(_TITLE, names, labels, tuple(results), notes), cautions


def _test(fitted: Fitted, tests: FormTests, column: int) -> tuple[TestResult, str | None]:
    """The test, or NaN and the reason."""
    if fitted.fit.root.unbounded[column]:
        return TestResult(math.nan, 0, math.nan), "the data do not bound the line"
    curves = tests.curves(column)
    undefined = TestResult(math.nan, len(curves), math.nan)
    if not len(curves):
        return undefined, "the other terms or the strata already fit any curve that the data show"
    try:
        score = tests.score(curves)
    except TooFewUnitsError:
        return undefined, f"too few {fitted.equation.design.unit_name}s bear on a curve"
    if score is None:
        return undefined, "too few events bear on a curve"
    return chi_squared_test(score), None


def _notes(fitted: Fitted, lines: list[Term], tested: list[Term]) -> list[str]:
    notes = []
    if not tested:
        notes.append("No covariate with three or more values enters as a straight line by itself.")
    if two_valued := [term.label for term in lines if term not in tested]:
        notes.append(f"With only two values, any form fits {quoted(two_valued)}.")
    if sloping := [term.label for term in fitted.terms if _has_untested_slope(fitted, term)]:
        notes.append(
            f"The form of {quoted(sloping)} is not tested. Each row above adds one curve, to that "
            "term alone and the same for all subjects."
        )
    if tested and fitted.constraint is not None:
        notes.append("The tests take the constraint to be true.")
    return notes


def _has_untested_slope(fitted: Fitted, term: Term) -> bool:
    """An interaction that is not of factors alone, or several lines in one term."""
    if term.has_basis or term.kind == "factor" or (term.kind, len(term.columns)) == ("numeric", 1):
        return False
    columns = fitted.equation.design.columns
    crossed_factors = len(term.factors) >= len(term.variables)
    return not crossed_factors and any(len(distinct_values(columns[j])) > 2 for j in term.columns)

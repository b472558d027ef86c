"""A test for each term of a model, and one for them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.columns.checks import read_only
from ..._estimation.hypothesis import Hypothesis, TestResult, has_full_row_rank
from ..._inference.hypotheses.lack_of_fit import lack_of_fit
from ..._inference.hypotheses.score_test import score_test
from ..._inference.robust.spare_units import TooFewUnitsError
from ..._inference.wald import rough_test, unbounded_in, wald_test
from ..._report.tables import Row, Table, pvalue_text
from ..._support.messages import Phrase, listing, quoted
from ..._support.optional import require
from ..._support.typing import Floats, Ints
from ..._support.warnings import Caution, InferenceWarning
from .fitted import Fitted

GLOBAL = "global"
# A constraint allows a term to vanish if it then fails by less than this share of its size.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class TestTable:
    """Tests of a model's terms: a row for each in order, then the global test.

    Made by :meth:`RankAFTResult.anova` and :meth:`RankAFTResult.lack_of_fit`. A test that is
    not defined is NaN, and the printed table says why.
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    _title: str
    _names: tuple[str, ...]
    _labels: tuple[str, ...]
    _tests: tuple[TestResult, ...]
    _notes: tuple[str, ...]

    def __repr__(self) -> str:
        return self._table.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def names(self) -> tuple[str, ...]:
        """The terms, as :meth:`RankAFT.score_test` takes them, and then "global"."""
        return self._names

    @property
    def statistics(self) -> Floats:
        """The chi-squared statistics."""
        return read_only(np.array([test.statistic for test in self._tests]))

    @property
    def df(self) -> Ints:
        """The number of coefficients that each row tests."""
        return read_only(np.array([test.df for test in self._tests]))

    @property
    def pvalues(self) -> Floats:
        """The p-values, which allow for the degrees of freedom of a robust variance."""
        return read_only(np.array([test.pvalue for test in self._tests]))

    def to_frame(self) -> Any:
        """A pandas data frame with the columns statistic, df and pvalue, indexed by `names`."""
        pandas = require("pandas", "to_frame")
        columns = {"statistic": self.statistics, "df": self.df, "pvalue": self.pvalues}
        return pandas.DataFrame(columns, index=pandas.Index(self.names, name="name"))

    def to_markdown(self) -> str:
        """The printed table as Markdown."""
        return self._table.to_markdown()

    def to_latex(self) -> str:
        """The printed table as LaTeX, which needs no package."""
        return self._table.to_latex()

    def to_html(self) -> str:
        """The printed table as a fragment of HTML."""
        return self._table.to_html()

    @property
    def _table(self) -> Table:
        rows = [
            Row(label, [_statistic_text(test.statistic), str(test.df), pvalue_text(test.pvalue)])
            for label, test in zip(self._labels, self._tests, strict=True)
        ]
        return Table(["", "chi-squared", "df", "p"], rows, self._title, notes=self._notes)


def _statistic_text(statistic: float) -> str:
    return "-" if math.isnan(statistic) else f"{statistic:.2f}"


def column_groups(fitted: Fitted) -> list[Sequence[int]]:
    """The columns of each term, and then all of them."""
    return [*(term.columns for term in fitted.terms), range(len(fitted.names))]


def table_of_terms(
    fitted: Fitted, title: str, tests: Sequence[TestResult], notes: Sequence[object]
) -> TestTable:
    names = (*(term.name for term in fitted.terms), GLOBAL)
    labels = (*(term.label for term in fitted.terms), GLOBAL)
    return TestTable(title, names, labels, tuple(tests), tuple(dict.fromkeys(map(str, notes))))


def anova(fitted: Fitted, method: str) -> tuple[TestTable, list[Caution]]:
    tests = []
    cautions: dict[str, Caution] = {}
    for columns in column_groups(fitted):
        test, raised = zero_test(fitted, columns, method)
        tests.append(test)
        cautions |= {str(caution): caution for caution in raised}
    if method == "wald":
        for caution in rough_terms(fitted, tests, Phrase.SCORE_ANOVA):
            cautions[str(caution)] = caution
    notes = [*cautions, *interaction_notes(fitted)]
    if fitted.fit.finite_df is not None:
        notes.append("The statistics are adjusted for the variance's effective degrees of freedom.")
    title = f"{method.capitalize()} tests of each term, given all the others"
    return table_of_terms(fitted, title, tests, notes), list(cautions.values())


def too_rough(fitted: Fitted, columns: Sequence[int]) -> bool:
    """Whether Wald's `zero_test` would reject far too often."""
    return fitted.fit.too_rough_for(_free_part(fitted, columns))


def rough_terms(fitted: Fitted, tests: Sequence[TestResult | None], remedy: str) -> list[Caution]:
    """One warning for all the Wald `tests` that are too rough. They follow `column_groups`."""
    labels = [*(repr(term.label) for term in fitted.terms), "all terms together"]
    rough = [
        label
        for label, columns, test in zip(labels, column_groups(fitted), tests, strict=False)
        if test and not math.isnan(test.pvalue) and too_rough(fitted, columns)
    ]
    return [rough_test(fitted.fit, listing(rough, 20), remedy)] if rough else []


def constancy(fitted: Fitted) -> tuple[TestTable, list[Caution]]:
    *columns, cautions = lack_of_fit(fitted.fit.root, column_groups(fitted))
    tests = [TestResult(float(x), int(df), float(p)) for x, df, p in zip(*columns, strict=True)]
    title = "Tests of lack of fit: is each effect the same for early and late failures?"
    return table_of_terms(fitted, title, tests, cautions), cautions


def zero_test(
    fitted: Fitted, columns: Sequence[int], method: str
) -> tuple[TestResult, list[Caution]]:
    """The test that those of `columns` that the constraint leaves free are zero."""
    matrix = _free_part(fitted, columns)
    undefined = TestResult(math.nan, len(matrix), math.nan)
    if not len(matrix):
        return undefined, []
    hypothesis = Hypothesis(matrix, np.zeros(len(matrix)))
    if method == "wald" and (unbounded := unbounded_in(fitted.fit, matrix)).any():
        names = quoted(np.array(fitted.names)[unbounded].tolist())
        reason = f"There is no Wald test for {names}, which the data do not bound."
        return undefined, [InferenceWarning(f"{reason} Use " + Phrase.SCORE_ANOVA + ".")]
    try:
        if method == "score":
            test, cautions = score_test(fitted.equation, hypothesis, fitted.constraint)
        else:
            test, cautions = wald_test(fitted.fit, hypothesis), []
    except TooFewUnitsError as error:
        caution = InferenceWarning("A test is left empty. " + str(error))
        caution.__cause__ = error
        return undefined, [caution]
    if test is None:
        reason = (
            "A test is left empty because its variance is singular: there are too few events or "
            "clusters for the coefficients that it tests."
        )
        return undefined, [*cautions, InferenceWarning(reason)]
    return test, cautions


def _free_part(fitted: Fitted, columns: Sequence[int]) -> Floats:
    """Rows of Γ that, with the constraint, put every one of `columns` that is not fixed at zero.

    There are none if the constraint fixes them all, or forbids them to be zero together.
    """
    rows = np.equal.outer(columns, np.arange(len(fitted.names))).astype(float)
    if fitted.constraint is None:
        return rows
    constraint, values = fitted.constraint
    free = [row for row in rows if has_full_row_rank(np.vstack([constraint, row]))]
    joint = constraint
    for row in free:
        if has_full_row_rank(np.vstack([joint, row])):
            joint = np.vstack([joint, row])
    others = constraint[:, ~np.any(free or [rows[0] * 0], axis=0)]
    miss = values - others.dot(np.linalg.lstsq(others, values, rcond=None)[0])
    allowed = np.abs(miss).max() <= _ROUNDING * np.abs(values).max()
    return joint[len(constraint) :] if allowed else rows[:0]


def interaction_notes(fitted: Fitted) -> list[str]:
    crossed = [set(term.variables) for term in fitted.terms if term.kind == "interaction"]
    within = [t for t in fitted.terms if any(set(t.variables) < both for both in crossed)]
    notes = []
    if plain := [term.label for term in within if not term.varies_with]:
        notes.append(
            f"The effects of {quoted(plain)} are those where the variables that they interact with "
            "are zero, or at the base of their coding."
        )
    if varying := [term for term in fitted.terms if term.varies_with]:
        partners = dict.fromkeys(name for term in varying for name in term.varies_with)
        notes.append(
            f"The effect of {quoted(term.label for term in varying)} varies with "
            f"{quoted(partners)}. Its own coefficients and tests hold only where the spline or "
            "polynomial is zero, which is an arbitrary point. For the effect at chosen values, "
            "use " + Phrase.COMPARE + "."
        )
    return notes

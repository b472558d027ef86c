"""The pooled result, and its tables."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns.checks import check_between, check_flag, read_only
from ..._estimation.hypothesis import TestResult
from ..._inference.wald import Estimates
from ..._prediction.estimate import Estimate
from ..._report.summary import Line, Summary, brief_table, full_table
from ..._report.tables import Row
from ..._support.messages import quoted
from ..._support.typing import Floats
from ..._support.warnings import InferenceWarning
from ..result.estimated import as_frame, frame_columns
from ..result.predictions import Predicting
from ..result.result import RankAFTResult
from ..result.summary.coefficients import coefficient_lines
from ..result.term_tests import (
    TestTable,
    column_groups,
    interaction_notes,
    table_of_terms,
    too_rough,
    zero_test,
)
from .predictions import PooledPredictor
from .rules import pool, pooled_test

_SHARED_FACTS = ("Data", "Times", "Design", "Variance")


@dataclass(frozen=True, eq=False, repr=False)
class PooledResult(Predicting):
    """What :func:`fit_imputed` returns. Its methods are those of :class:`RankAFTResult`."""

    fits: tuple[RankAFTResult, ...]
    """The fit to each table, for checks such as ``lack_of_fit``."""
    _cautions: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.fits[0].names

    @property
    def coef(self) -> Floats:
        """The mean of the fits' coefficients."""
        return read_only(self._pooled[0].coef)

    @property
    def se(self) -> Floats:
        """Standard errors, from the variance within and between the tables."""
        return read_only(self._pooled[0].se)

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's degrees of freedom, starting from the fits' own `df`."""
        return read_only(self._pooled[0].df)

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values, from Student's t on `df` degrees of freedom."""
        return read_only(self._pooled[0].pvalues)

    @property
    def missing_information(self) -> Floats:
        """For each coefficient, the fraction of its information lost to the missing values."""
        return read_only(self._pooled[1])

    def conf_int(self, level: float = 0.95) -> Floats:
        """Confidence intervals for β, of shape (p, 2)."""
        check_between("level", level, 0, 1)
        return self._pooled[0].limits(level)

    def anova(self) -> TestTable:
        """Test each term given all the others, and then all together, by the pooled test D₁."""
        fitted = self.fits[0]._fitted
        tests, doubts = self._tests(len(fitted.terms) + 1)
        for doubt in doubts:
            warnings.warn(InferenceWarning(doubt), stacklevel=2)
        title = (
            f"Wald tests of each term, given all the others, pooled over {len(self.fits)} tables"
        )
        notes = ["The statistic is df times D1, whose p-value is from an F distribution.", *doubts]
        return table_of_terms(fitted, title, tests, [*notes, *interaction_notes(fitted)])

    def compare(self, X: Any, reference: Any, *, level: float = 0.95) -> Estimate:
        """The time ratio of each row of `X` against a reference, pooled on the log scale."""
        return self._predictor.pool("ratio", level, lambda f: f.compare(X, reference, level=level))

    def predict_mean_count(
        self, X: Any, times: ArrayLike, *, level: float | None = None, **rows: Any
    ) -> Any:
        """The mean number of events by each of `times`, for fits with ``recurrent=True``."""
        return self._predictor.predict("mean_count", X, times, level, **rows)

    def summary(self, level: float = 0.95, *, brief: bool = False) -> Summary:
        """The pooled table. A level's rows and events are their means over the tables."""
        check_flag("brief", brief)
        first, lines = self.fits[0], self._lines(level)
        fitted, own = first._fitted, first.summary()._table
        unit, doubts = (
            "rows" if fitted.equation.design.subjects is None else "subjects",
            list[str](),
        )
        if brief:
            tests, doubts = self._tests(len(fitted.terms))
            pairs = zip(fitted.terms, tests, strict=True)
            pvalues = {term.name: test.pvalue for term, test in pairs if term.columns[1:]}
            table = brief_table(lines, level, fitted.log_time, pvalues, unit)
        else:
            table = full_table(lines, level, fitted.log_time, unit)
            lost = dict(
                zip(self.names, map("{:.0%}".format, self.missing_information), strict=True)
            )
            rows = [
                Row(row.label, [*row.cells, lost.get(line.name or "", "")], row.style)
                for row, line in zip(table.rows, lines, strict=True)
            ]
            table = replace(table, header=[*table.header, "missing"], rows=rows)
        facts = {key: own.facts[key] for key in _SHARED_FACTS if key in own.facts}
        facts["Pooled"] = (
            f"{len(self.fits)} imputed tables, by Rubin's rules; up to "
            f"{self.missing_information.max():.0%} of a coefficient's information is missing"
        )
        notes = (*self._cautions, *fitted.description.notes, *interaction_notes(fitted), *doubts)
        title = own.title
        if any(fit._fitted.score != fitted.score for fit in self.fits):
            title = re.sub(r" \(.*\)", "", title)  # adaptive scores, with shares for each table
        return Summary(replace(table, title=title, facts=facts, notes=notes))

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas data frame with a fit's columns, and then df and missing_information."""
        return as_frame(self._columns(level), self.names)

    def _columns(self, level: float) -> dict[str, Floats]:
        (estimates, missing), log_time = self._pooled, self.fits[0]._fitted.log_time
        columns = frame_columns(estimates, self.conf_int(level), log_time)
        return columns | {"df": estimates.df.copy(), "missing_information": missing.copy()}

    @cached_property
    def _pooled(self) -> tuple[Estimates, Floats]:
        coef, se, df = np.array([[fit.coef, fit.se, fit.df] for fit in self.fits]).swapaxes(0, 1)
        return pool(coef, se, df.mean(axis=0))

    @cached_property
    def _predictor(self) -> PooledPredictor:  # type: ignore[override]
        return PooledPredictor(self.fits)

    def _lines(self, level: float) -> list[Line]:
        """Each line is pooled by itself, since a level's need not be one coefficient."""
        check_between("level", level, 0, 1)
        tables, lines = (coefficient_lines(fit._fitted, level, None) for fit in self.fits), []
        for alike in zip(*tables, strict=True):
            line = alike[0]
            if line.estimated:
                coef, se, df = np.array([[each.coef, each.se, each.df] for each in alike]).T
                one = pool(coef[:, None], se[:, None], df.mean())[0]
                numbers = one.coef, one.se, one.df, one.z, one.pvalues, *one.limits(level).T
                keys = "coef", "se", "df", "z", "pvalue", "lower", "upper"
                line = replace(line, **{k: v.item() for k, v in zip(keys, numbers, strict=True)})
            if line.n_rows is not None:
                means = np.mean([[each.n_rows, each.n_events] for each in alike], axis=0)
                line = replace(line, n_rows=round(means[0]), n_events=round(means[1]))
            lines.append(line)
        return lines

    def _tests(self, count: int) -> tuple[list[TestResult], list[str]]:
        """Of the first `count` among the terms and then all together, and doubts about them."""
        parts, tests = [fit._fitted for fit in self.fits], []
        labels, doubted = [*(term.label for term in parts[0].terms), "global"], []
        coef, cov = np.array([f.coef for f in self.fits]), np.array([f.cov for f in self.fits])
        for label, columns in zip(labels[:count], map(list, column_groups(parts[0])), strict=False):
            k, matrix = len(columns), np.eye(len(self.names))[columns]
            if any(math.isnan(zero_test(part, columns, "wald")[0].pvalue) for part in parts):
                tests.append(TestResult(math.nan, k, math.nan))
                doubted.append(label)
                continue
            # With complete data the test is Hotelling's, an F on fewer degrees of freedom.
            df = max(float(np.mean([part.fit.joint_df(matrix) for part in parts])) - k + 1, 1)
            within = cov[:, columns][:, :, columns] * (1 + (k - 1) / df)
            tests.append(pooled_test(coef[:, columns], within, df))
            doubted += [label] * too_rough(parts[0], columns)
        doubt = (
            f"The events or clusters are too few for a Wald test of {quoted(doubted)}. It is left "
            "empty, or its p-value can be far too small. See the score tests of the single fits."
        )
        return tests, [doubt] if doubted else []

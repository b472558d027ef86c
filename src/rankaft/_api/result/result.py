"""The result of a fit."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns.checks import check_between, check_choice, check_flag, read_only
from ..._estimation.hypothesis import TestResult, read_hypothesis
from ..._estimation.roots import Convergence
from ..._inference.fitting import Fit
from ..._inference.wald import Estimates, rough_test, unbounded_in, wald_test
from ..._prediction.estimate import Estimate
from ..._report.summary import Summary
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Bools, Floats
from ..._support.warnings import Caution
from . import by_row, comparisons
from .estimated import Estimated, as_frame, frame_columns
from .fitted import Fitted
from .form import check_form
from .limits import Limits
from .population.methods import Populations
from .summary.describe import summary_table
from .term_tests import TestTable, anova, constancy

if TYPE_CHECKING:
    from ..model.model import RankAFT


@dataclass(frozen=True, eq=False, repr=False)
class RankAFTResult(Estimated, Populations):
    """What :meth:`RankAFT.fit` returns. It never changes, and its arrays are read-only.

    A positive coefficient means longer survival. Predictions are in the units of `time`, and
    are NaN where they are *not reached*: where they would depend on survival beyond a censored
    largest residual, or on an unbounded coefficient.
    """

    model: RankAFT
    """The :class:`RankAFT` that was fitted."""
    _fitted: Fitted

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self._fitted.names

    @property
    def n_obs(self) -> int:
        """The number of rows used, or the sum of their `counts`."""
        return self._fitted.equation.design.n_rows

    @property
    def n_events(self) -> int:
        """The number of failures among them."""
        return self._fitted.equation.n_events

    @property
    def n_dropped(self) -> int:
        """The number of rows left out by ``missing="drop"``."""
        return self._fitted.equation.design.n_dropped

    @property
    def n_failed_resamples(self) -> int:
        """The number of bootstrap replicates left out for want of a finite root."""
        return self._fit.variance.n_failed

    @property
    def converged(self) -> bool:
        """Whether a root was found, with every coefficient bounded."""
        return self.convergence.status == "converged"

    @property
    def convergence(self) -> Convergence:
        """The status of the search, its cost and the precision reached."""
        return self._fit.root.convergence

    @property
    def residuals(self) -> Floats:
        """y − xᵀβ̂, less any offset, for each of ``model.rows_used``.

        It is a bound where the row is censored on one side, and the middle of an interval.
        With a history it is the log of the baseline time at the row's end.
        """
        equation = self._fitted.equation
        return read_only(
            equation.design.in_input_order(equation.residuals.values(self._fit.root.b))
        )

    @property
    def events(self) -> Bools:
        """The event flag of each of `residuals`."""
        equation = self._fitted.equation
        return read_only(equation.design.in_input_order(equation.event))

    def residual_frame(self) -> Any:
        """The residuals as a pandas data frame, with the index of the data or ``rows_used``.

        The columns are residual and event. With delayed entry or histories, entry is where the
        row joins the risk set. With left or interval censoring, lower and upper bound it.
        """
        return by_row.residual_frame(self._fitted)

    def influence(self) -> Floats:
        """Each row's pull on β̂, of shape (rows, p), in the order of ``model.rows_used``.

        It approximates β̂ less the estimate without that row, as dfbeta does in R. With `counts`
        it is that of one copy. Add up the rows of a subject or cluster for theirs.
        """
        return by_row.influence(self._fitted)

    def conf_int(self, level: float = 0.95, *, method: str = "wald") -> Floats:
        """Confidence intervals for β, of shape (p, 2).

        Parameters
        ----------
        level : float, default 0.95
        method : {"wald", "score"}
            "score" inverts the quasi-score test. It costs a dozen restricted fits for each
            coefficient, and is the better choice with few events or an unbounded coefficient.
            An end that the data do not give is infinite.
        """
        if method == "wald":
            self._need_variance(Phrase.SCORE_INTERVALS)
        limits, cautions = self._limits.of(level, method)
        _warn(cautions)
        return limits.copy()

    def wald_test(self, hypothesis: Any = None, value: ArrayLike = 0) -> TestResult:
        """The Wald test of Γβ = b, with the arguments of :meth:`RankAFT.score_test`."""
        self._need_variance(Phrase.SCORE_TEST)
        tested = read_hypothesis(hypothesis, value, self.names, self._fitted.encoder.terms)
        if (unbounded := unbounded_in(self._fit, tested.matrix)).any():
            raise ValueError(
                f"There is no Wald test for {self._quote(unbounded)}, which the data do not "
                "bound. Use " + Phrase.SCORE_TEST + "."
            )
        self._need_standard_errors(Phrase.SCORE_TEST)
        test = wald_test(self._fit, tested)
        if test is None:
            raise ValueError(
                "The Wald test is not defined: its covariance is singular. The hypothesis "
                "includes something that the constraint fixes, or there are too few clusters."
            )
        if self._fit.too_rough_for(tested.matrix):
            # The model's own test knows nothing of a fit's constraint.
            remedy = Phrase.SCORE_ANOVA if self._fitted.constraint else Phrase.SCORE_TEST
            _warn([rough_test(self._fit, f"{test.df} coefficients", remedy)])
        return test

    def anova(self, *, method: str = "wald") -> TestTable:
        """Test each term given all the others, and then all terms together.

        A factor or a spline has one row. Coefficients that a constraint fixes are not tested.

        Parameters
        ----------
        method : {"wald", "score"}
            "score" costs a restricted fit for each term. It needs no standard errors, and
            holds for a group without events.
        """
        check_choice("method", method, ("wald", "score"))
        if method == "wald":
            self._need_standard_errors(Phrase.SCORE_ANOVA)
        table, cautions = anova(self._fitted, method)
        _warn(cautions)
        return table

    def lack_of_fit(self) -> TestTable:
        """Test whether each term's effect is the same for early and late failures, then all.

        A small p-value says that the term changes the shape of the distribution, such as its
        spread, and not only its time scale. :func:`rankaft.plot.drift` shows how.
        """
        table, cautions = constancy(self._fitted)
        _warn(cautions)
        return table

    def check_form(self) -> TestTable:
        """Test whether each covariate that enters as a straight line should be curved.

        Each row is the score test of a natural spline added to that covariate alone. After a
        small p-value, try its logarithm, or ``ns(x, df=3)`` in a formula.
        """
        table, cautions = check_form(self._fitted)
        _warn(cautions)
        return table

    def compare(self, X: Any, reference: Any, *, level: float = 0.95) -> Estimate:
        """The time ratio of each row of `X` against a reference, with its Wald interval.

        This is how splines and interactions are read. With ``log_time=False`` it gives
        differences. A comparison that the data do not bound is NaN.

        Parameters
        ----------
        X : array_like, mapping or data frame
            Profiles of covariates, as for :meth:`predict_quantile`.
        reference : array_like, mapping or data frame
            One profile, or one for each row of `X`. The two are taken to share a stratum, and an
            offset too unless both hold the formula's columns for it. A variable that neither
            holds is the same in both, and is needed only if it interacts with one that differs.
        level : float, default 0.95
        """
        check_between("level", level, 0, 1)
        self._need_standard_errors(Phrase.RATIO_OF_MEDIANS)
        return comparisons.compare(self._fitted, X, reference, float(level))

    def summary(self, level: float = 0.95, *, method: str = "wald", brief: bool = False) -> Summary:
        """The table of the fit, as text that can also be had as Markdown, LaTeX or HTML.

        Parameters
        ----------
        level : float, default 0.95
        method : {"wald", "score"}
            The kind of interval, as in :meth:`conf_int`, and of the global test.
        brief : bool, default False
            The table for a paper: time ratios, intervals and p-values, with the Wald test of
            each factor beside its name, and one row for a spline.
        """
        check_flag("brief", brief)
        limits, cautions = self._limits.of(level, method)
        _warn(cautions)
        intercept = self._intercepts[0] if self._fitted.equation.design.strata is None else None
        return Summary(
            summary_table(self._fitted, intercept, level, method, limits, cautions, bool(brief))
        )

    def to_frame(self, level: float = 0.95, *, method: str = "wald") -> Any:
        """The table as a pandas data frame, with a row for each coefficient.

        The columns are coef, se, z, pvalue, lower and upper, the last two as in
        :meth:`conf_int`. On log time, time_ratio, time_ratio_lower and time_ratio_upper follow.
        If `df` is finite, it comes last.
        """
        limits, cautions = self._limits.of(level, method)
        _warn(cautions)
        return as_frame(frame_columns(self._estimates, limits, self._fitted.log_time), self.names)

    @property
    def _fit(self) -> Fit:
        return self._fitted.fit

    @property
    def _estimates(self) -> Estimates:
        return Estimates.of_coefficients(self._fit)

    @property
    def _factor(self) -> Floats:
        return self._fit.factor

    @cached_property
    def _limits(self) -> Limits:
        return Limits(self._fitted)

    def _quote(self, flags: Bools) -> str:
        return quoted(self.names[column] for column in np.flatnonzero(flags))

    def _need_variance(self, alternative: str) -> None:
        if self._fit.method is None:
            raise ValueError(
                "The fit was made with "
                + Option("variance", None)
                + ". Refit with a variance, or use "
                + alternative
                + "."
            )

    def _need_standard_errors(self, alternative: str) -> None:
        self._need_variance(alternative)
        if np.isnan(self._fit.factor).any():
            raise ValueError("This fit has no standard errors. Use " + alternative + ".")


def _warn(cautions: Iterable[Caution]) -> None:
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)

"""The model: checked data bound to a score."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import scores as _scores
from ..._data.columns import checks as _checks
from ..._data.design.encoding import Encoder
from ..._equations.counting.product_limit import ResidualDistribution
from ..._equations.counting.right_censored import RightCensored
from ..._equations.protocol import Equation
from ..._estimation.hypothesis import Hypothesis, TestResult, read_hypothesis, restrict
from ..._estimation.roots import estimate
from ..._inference.fitting import Method, complete_fits, fit_cautions, read_method
from ..._inference.hypotheses.score_test import SINGULAR_TEST, score_test
from ..._inference.robust.variance import robust_variance
from ..._support.optional import require
from ..._support.parallel import check_n_jobs, thread_count
from ..._support.typing import Floats, Ints
from ..result.fitted import Fitted
from ..result.result import RankAFTResult
from . import specification as _specification
from .options import read_options


class RankAFT:
    """The accelerated failure time model log T = xᵀβ + ε, with no assumed law for ε.

    A model copies its data and never changes, so threads can share it.

    Parameters
    ----------
    time : array_like
        The failure or censoring time of each row.
    event : array_like of bool or 0/1, or None
        True where the failure was seen. None means that nothing is censored.
    X : array_like, mapping or data frame
        Numeric covariates, without an intercept column.
    scores : str or Score, default "wilcoxon"
        The score function; see :mod:`rankaft.scores`.
    log_time : bool, default True
        If False, `time` is the response as it stands, of any sign.
    names : sequence of str, optional
        Names for the covariates. The default is those of `X`, or x0, x1, ….
    missing : {"raise", "drop"}
        What to do about rows with a missing value. Infinite values are always refused.
    tie_correction : bool, default True
        Whether Σ̂ allows for tied residuals as ``survdiff`` does. False gives the paper's
        formula, which overstates the variance when many rows share a time.
    weights : array_like, optional
        Sampling weights, such as inverse probabilities. Their scale does not matter. They bring
        the robust variance, which is corrected for leverage and gives t intervals.
    counts : array_like of int, optional
        Frequency weights: the result is that of repeating each row so many times.
    clusters : array_like, optional
        Labels of groups within which rows may be dependent. They bring the cluster-robust
        variance, and leave the estimate as it is.
    strata : array_like, optional
        Labels of groups that each have an error distribution of their own.
    entry : array_like, optional
        When each row came under observation: it is at risk on (entry, time].
    subjects : array_like, optional
        Labels that join rows, in any order, into one subject's history of covariates.
    offset : array_like, optional
        A known part of log time, as if a covariate's coefficient were fixed at 1.
    robust : bool, default False
        Use the robust variance without clusters, for when the spread may differ between rows.
    rounded_to : float, optional
        The step to which event times were rounded, so that each stands for an interval and
        zero can occur. Censored times are taken as recorded.
    rounding : {"nearest", "up", "down"}
        Which way they were rounded.
    recurrent : bool, default False
        With `subjects` and `entry`, a history may hold many events, and gaps in being at risk.
        The variance is clustered by subject, and Wilcoxon scores mean Gehan's weights.

    Examples
    --------
    >>> import rankaft
    >>> data = rankaft.datasets.load("veteran")
    >>> model = rankaft.RankAFT(data["time"], data["status"], {"karno": data["karno"]})
    >>> model.fit().time_ratios.round(2)
    array([1.04])
    """

    _specified: _specification.Specification

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None,
        X: Any,
        *,
        scores: str | _scores.Score = "wilcoxon",
        log_time: bool = True,
        names: Sequence[str] | None = None,
        missing: str = "raise",
        tie_correction: bool = True,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        robust: bool = False,
        rounded_to: float | None = None,
        rounding: str = "nearest",
        recurrent: bool = False,
    ) -> None:
        options = read_options(
            scores=scores,
            log_time=log_time,
            missing=missing,
            tie_correction=tie_correction,
            robust=robust,
            rounded_to=rounded_to,
            rounding=rounding,
            recurrent=recurrent,
        )
        per_row = {"weights": weights, "counts": counts, "clusters": clusters, "strata": strata}
        per_row |= {"subjects": subjects, "offset": offset}
        self._hold(_specification.from_times(time, event, X, names, entry, per_row, options))

    @classmethod
    def from_intervals(cls, lower: ArrayLike, upper: ArrayLike, X: Any, **options: Any) -> Self:
        """Build a model from times that are known only to lie in (lower, upper].

        Parameters
        ----------
        lower, upper : array_like
            Equal ends are an exact time. ``upper=inf`` is right-censored, and ``lower=0``
            (``-inf`` with ``log_time=False``) left-censored. NaN is a missing value.
        X : array_like, mapping or data frame
            As for :class:`RankAFT`.
        **options
            The keyword arguments of :class:`RankAFT`, except `entry`, `subjects` and
            `rounded_to`.
        """
        return cls.__new__(cls)._hold(_specification.from_intervals(lower, upper, X, options))

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Build a model from a formula. Needs the ``formula`` extra.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status == 2) ~ age + factor(stage) + ns(bili, df=3)"``. The
            left side may also be ``Surv(entry, time, event)``, ``Surv(time, event,
            type="left")``, ``Surv(lower, upper, type="interval2")`` or an uncensored response.
            The right side has the syntax of formulaic, and R's ``strata()``, ``cluster()`` and
            ``offset()``. Factors get a reference level, and there is no intercept column. A
            formula is code: take none from a source that you do not trust.
        data : data frame or mapping
            A pandas, polars or Arrow table, or a mapping of name to column.
        **options
            The keyword arguments of :class:`RankAFT`. Those with a value for each row may be
            column names.
        """
        return cls.__new__(cls)._hold(_specification.from_formula(formula, data, options))

    def _hold(self, specified: _specification.Specification) -> Self:
        object.__setattr__(self, "_specified", specified)
        _warn(specified.cautions, stacklevel=4)
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A model cannot be changed. Make a new one.")

    def __repr__(self) -> str:
        return (
            f"<RankAFT: {self.n_obs:,} rows, {self.n_events:,} events, "
            f"{len(self.names)} covariates, {_scores._describe(self._score)} scores>"
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates' names, in the order of every vector and matrix."""
        return self._equation.design.names

    @property
    def n_obs(self) -> int:
        """The number of rows used, or the sum of their `counts`."""
        return self._equation.design.n_rows

    @property
    def n_events(self) -> int:
        """The number of failures among them."""
        return self._equation.n_events

    @property
    def n_dropped(self) -> int:
        """The number of rows left out by ``missing="drop"``."""
        return self._equation.design.n_dropped

    @property
    def rows_used(self) -> Ints:
        """The input positions of the rows used, which ranks and residuals line up with.

        Rows with a missing value or a weight or count of zero are not among them.
        """
        design = self._equation.design
        return np.arange(design.n_given) if design.rows is None else np.sort(design.rows)

    def estimating_function(self, beta: ArrayLike) -> Floats:
        """Ψₙ(β) = Σᵢ R̂ᵢ(xᵢ − x̄), a step function that falls as β grows."""
        equation = self._equation
        return (
            equation.psi(self._point(beta)[None])[0] * equation.design.scales * equation.score.gain
        )

    def estimating_covariance(self, beta: ArrayLike, *, kind: str = "martingale") -> Floats:
        """Σ̂(β), the covariance of Ψₙ/√n.

        Parameters
        ----------
        beta : array_like
        kind : {"martingale", "robust", "conservative", "difference"}
            The weighted log-rank form; the sum of squares of each row's or cluster's
            influence, which fits and tests use with `weights`, `clusters` or `robust`; and
            for Wilcoxon scores, Σ̂₁ and Σ̂₁ − Σ̂₂ of the paper's Theorem 4.
        """
        _checks.check_choice("kind", kind, ("martingale", "robust", "conservative", "difference"))
        equation, b = self._equation, self._point(beta)
        if kind == "martingale":
            variance = equation.survey(b[None]).variance[0]
        elif kind == "robust":
            variance = robust_variance(equation, b)
        elif not isinstance(equation, RightCensored):
            raise ValueError(f'kind="{kind}" is defined only for plain right-censored times.')
        elif not isinstance(self._score, _scores.Wilcoxon):
            raise ValueError(f'kind="{kind}" is defined only for Wilcoxon scores.')
        else:
            first, second = equation.wilcoxon_decomposition(b)
            variance = first if kind == "conservative" else first - second
        units = equation.design.scales * equation.score.gain
        return variance / equation.design.size * units * units[:, None]

    def imputed_ranks(self, beta: ArrayLike) -> Floats:
        """R̂ᵢ for each row used, on the scale of a(u).

        An event gets the mean of a over its jump of F̂, and a censored row the mean of a above
        F̂ at its residual.
        """
        return self._equation.design.in_input_order(
            self._equation.residuals.ranks(self._point(beta))
        )

    def residual_distribution(
        self, beta: ArrayLike, *, stratum: Any = None
    ) -> ResidualDistribution:
        """The self-consistent estimate of the law of y − xᵀβ, in one `stratum` if stratified."""
        if self._equation.design.recurrent:
            raise ValueError(
                "Recurrent events have no distribution of times. Use predict_mean_count."
            )
        strata = self._equation.design.strata
        if (strata is None) != (stratum is None):
            raise ValueError("Pass stratum= if the model has strata, and not otherwise.")
        if strata is not None:
            _checks.check_name("stratum", stratum, strata.levels)
        distributions = self._equation.residuals.distributions(self._point(beta))
        return distributions[0 if strata is None else strata.levels.index(stratum)]

    def score_test(self, hypothesis: Any = None, value: ArrayLike = 0) -> TestResult:
        """The quasi-score test of Γβ = b, which needs no slope and no unrestricted fit.

        Parameters
        ----------
        hypothesis : str, list of str, array_like or None
            The names of coefficients or of formula terms, or the matrix Γ. None is all of β.
            If Γ is a data frame or Series, its labels are the coefficients' names.
        value : float or array_like, default 0
            The right-hand side b.
        """
        test, cautions = score_test(self._equation, self._hypothesis(hypothesis, value))
        if test is None:
            raise ValueError(SINGULAR_TEST)
        _warn(cautions)
        return test

    def fit(
        self,
        *,
        variance: str | Method | None = "auto",
        solver: str = "auto",
        start: ArrayLike | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        constraint: tuple[Any, ArrayLike] | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> RankAFTResult:
        """Find β̂, a zero crossing of Ψₙ, and its covariance.

        Parameters
        ----------
        variance : {"auto", "huang", "monte_carlo", "bootstrap"}, settings or None
            "auto" takes the slope of Ψₙ from wide central differences, and the summary says what
            it did. The next two are the paper's methods. A :class:`Huang`, :class:`MonteCarlo` or
            :class:`Bootstrap` gives settings too. None leaves the standard errors NaN.
        solver : {"auto", "bisection"}
            Damped steps, with line searches where Ψₙ jumps; or the paper's slower bisection.
        start : array_like, optional
            Where the search for a starting value begins. Zero by default.
        tol : float, optional
            The precision wanted, in standard errors. By default it suits the steps of Ψₙ: 0.001
            where that comes cheaply, and never coarser than 0.05. ``result.convergence`` has
            the precision reached.
        max_iter : int, optional
            About the most evaluations of Ψₙ to spend on β̂; by default 5,000 plus 2,000 for each
            coefficient.
        constraint : (hypothesis, value), optional
            Fit under Γβ = b, given as to :meth:`score_test`.
        rng : numpy.random.Generator or seed, optional
            For the Monte Carlo and bootstrap variances.
        n_jobs : int, optional
            Workers; -1 is all cores. It never changes the result. The root and its variance
            use threads on large data, by default up to four. The bootstrap uses
            joblib, by default one process or what ``joblib.parallel_config`` says.
        progress : bool, default False
            Show progress bars. Needs the ``progress`` extra.

        Warns
        -----
        ConvergenceWarning
            If no root was found.
        UnboundedWarning
            If the data do not bound a coefficient.
        InferenceWarning
            If the standard errors are missing or rough.
        """
        specified, equation, options = self._specified, self._equation, self._specified.options
        method = read_method(variance, len(self.names))
        _checks.check_choice("solver", solver, ("auto", "bisection"))
        if tol is not None:
            _checks.check_between("tol", tol, 0, np.inf)
        if max_iter is not None:
            _checks.check_count("max_iter", max_iter, 1)
        check_n_jobs(n_jobs)
        if progress:
            require("tqdm", "progress=True")
        hypothesis = None
        if constraint is not None:
            if not isinstance(constraint, tuple | list) or len(constraint) != 2:
                raise TypeError('constraint must be a pair such as ("age", 0) or (matrix, values).')
            hypothesis = self._hypothesis(*constraint)
        root = estimate(
            equation,
            restrict(equation.design, hypothesis),
            start=None if start is None else self._point(start, "start"),
            solver=solver,
            tol=None if tol is None else float(tol),
            budget=max_iter,
            threads=thread_count(n_jobs, len(equation.event)),
        )
        (fit,) = complete_fits(
            [equation], [root], method, [rng], options.log_time, n_jobs, progress
        )
        cautions = fit_cautions(equation, fit, hypothesis)
        _warn(cautions)
        fitted = Fitted(
            equation,
            specified.encoder,
            specified.score,
            options.log_time,
            specified.pandas_index,
            fit,
            hypothesis,
            tuple(map(str, [*specified.cautions, *cautions])),
            None if options.rounded_to is None else (options.rounded_to, options.rounding),
        )
        return RankAFTResult(self, fitted)

    @property
    def _equation(self) -> Equation:
        return self._specified.equation

    @property
    def _score(self) -> _scores.Score:
        return self._specified.score

    @property
    def _encoder(self) -> Encoder:
        return self._specified.encoder

    def _point(self, beta: Any, name: str = "beta") -> Floats:
        return self._equation.to_core_units(_checks.as_coefficients(name, beta, self.names))

    def _hypothesis(self, hypothesis: Any, value: Any) -> Hypothesis:
        return read_hypothesis(hypothesis, value, self.names, self._encoder.terms)


def _warn(cautions: Iterable[UserWarning], stacklevel: int = 3) -> None:
    for caution in cautions:
        warnings.warn(caution, stacklevel=stacklevel)

"""One whole fit: the root, its covariance, and what the user must be told about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import default_rng

from .._data.columns.checks import check_choice
from .._equations.protocol import Equation
from .._estimation.frame import Frame
from .._estimation.hypothesis import Hypothesis
from .._estimation.roots import Root
from .._estimation.slope import Slope, slope_at, slopes_at
from .._support.linalg import OutOfRangeError, row_lengths
from .._support.messages import Argument, Option, Phrase, quoted
from .._support.typing import Floats
from .._support.warnings import Caution, ConvergenceWarning, UnboundedWarning
from .cautions.bend import bend_caution, bent_columns
from .robust.variance import WorkingModel, thin_support
from .sampling import sampling_cautions
from .small_strata import share_of_matched_sets, slope_noise
from .variance.bootstrap import Bootstrap, bootstrap
from .variance.differences import Differences, sandwich
from .variance.huang import Huang, huang
from .variance.method import SINGULAR, Noise, Variance, unavailable, working_model
from .variance.monte_carlo import MonteCarlo, monte_carlo

# Entries of the slope of Ψₙ that a joint Wald test needs, for each step that was there to show
# them. Beyond this a 5% test rejects 10% of the time or more, and for matched pairs up to 70%.
_MOST_ENTRIES_PER_STEP = 0.15
# With fewer events for each coefficient, a joint 5% test by differences rejects 15% or more.
_EVENTS_EACH = 4

Method = Differences | Huang | MonteCarlo | Bootstrap
_METHODS: dict[str, Method] = {
    "auto": Differences(),
    "huang": Huang(),
    "monte_carlo": MonteCarlo(),
    "bootstrap": Bootstrap(),
}


@dataclass(frozen=True)
class Fit:
    root: Root
    method: Method | None
    variance: Variance
    coef: Floats
    factor: Floats  # the covariance of the bounded coefficients is factor @ factor.T
    se: Floats
    finite_df: Floats | None = None  # None if the estimates are referred to the normal law
    measured_slope: Slope | None = None  # if the covariance needed it
    bent: Sequence[int] = ()  # the columns whose Wald intervals the score test belies

    @cached_property
    def slope(self) -> Slope:
        """Of Ψₙ at the root, which must have a frame."""
        assert self.root.frame is not None
        return self.measured_slope or slope_at(self.root.frame)

    @property
    def df(self) -> Floats:
        """Each coefficient's effective degrees of freedom."""
        return np.full(len(self.coef), np.inf) if self.finite_df is None else self.finite_df

    def df_of_rows(self, matrix: Floats) -> Floats:
        """The same for each row of Γβ̂."""
        if self.finite_df is None:
            return np.full(len(matrix), np.inf)
        return self._working_model.df_of_rows(matrix / self.root.equation.design.scales)

    def joint_df(self, matrix: Floats) -> float:
        """Of the covariance of Γβ̂. Raises if the units are too few to estimate it."""
        if self.finite_df is None:
            return math.inf
        return self._working_model.joint_df(matrix / self.root.equation.design.scales)

    def too_rough_for(self, matrix: Floats) -> bool:
        """Whether a Wald test of all the rows of Γβ at once would reject far too often.

        Noise in the slope of Ψₙ makes the covariance too small in some directions and too large
        in others. That mostly cancels in one coefficient, but a joint test finds the small ones.
        """
        n_tested, frame, method = len(matrix), self.root.frame, self.method
        if n_tested < 2 or frame is None or method is None or isinstance(method, Bootstrap):
            return False
        design = frame.equation.design
        if self.slope.exact:
            return False
        if isinstance(method, Differences):
            if frame.equation.n_events < _EVENTS_EACH * math.sqrt(n_tested * frame.free.shape[1]):
                return True
            if design.strata is None:
                return False
            return share_of_matched_sets(self._working_model, matrix / design.scales) > 1 / 2
        # Random draws meet new steps in every direction, so more directions cost them nothing.
        entries = frame.free.shape[1] * (n_tested if isinstance(method, Huang) else 2)
        noise = slope_noise(self._working_model, matrix / design.scales)
        return entries * noise > _MOST_ENTRIES_PER_STEP

    @cached_property
    def _working_model(self) -> WorkingModel:
        # Made again when asked for, since it is as large as the data.
        assert self.root.frame is not None
        return working_model(self.root.frame)


def read_method(variance: object, n_coefficients: int) -> Method | None:
    if isinstance(variance, MonteCarlo) and variance.cov is not None:
        if len(variance.cov) != n_coefficients:
            raise ValueError(
                f"cov must be {n_coefficients} by {n_coefficients}, but has shape "
                f"{variance.cov.shape}."
            )
        return variance
    if variance is None or isinstance(variance, Method):
        return variance
    check_choice("variance", variance, tuple(_METHODS))
    return _METHODS[str(variance)]


def complete_fits(
    equations: Sequence[Equation],
    roots: Sequence[Root],
    method: Method | None,
    seeds: Sequence[Any],
    log_time: bool,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> list[Fit]:
    """Add the covariance to each root, and put both in the user's units."""
    fits: dict[int, Fit] = {}
    by_size: dict[int, dict[int, Frame]] = {}  # of the free directions, and then by place
    for k, root in enumerate(roots):
        if method is None or not root.found:
            variance = Variance(None)
        elif root.frame is None:
            variance = Variance(np.zeros((len(root.b), 1)))
        elif root.frame.singular and not isinstance(method, Bootstrap):
            variance = unavailable(SINGULAR)
        else:
            by_size.setdefault(root.flat.shape[1], {})[k] = root.frame
            continue
        fits[k] = _finished(equations[k], root, method, variance, log_time)
    for group in by_size.values():
        frames = list(group.values())
        slopes, noises = slopes_at(frames), list(map(Noise.at, frames))
        targets = [noise.root for noise in noises]
        if isinstance(method, Bootstrap):
            variances = [
                bootstrap(roots[k], method, default_rng(seeds[k]), n_jobs, progress) for k in group
            ]
        elif isinstance(method, MonteCarlo):
            variances = [
                monte_carlo(frame, slope, target, method, default_rng(seeds[k]), progress)
                for k, frame, slope, target in zip(group, frames, slopes, targets, strict=True)
            ]
        elif isinstance(method, Huang) and (method.tol or not slopes[0].exact):
            variances = huang(frames, slopes, targets, method, progress)
        else:
            variances = list(map(sandwich, slopes, targets))
        for k, variance, noise, slope in zip(group, variances, noises, slopes, strict=True):
            fits[k] = _finished(equations[k], roots[k], method, variance, log_time, noise, slope)
    return [fits[k] for k in range(len(roots))]


def _finished(
    equation: Equation,
    root: Root,
    method: Method | None,
    variance: Variance,
    log_time: bool,
    noise: Noise | None = None,
    slope: Slope | None = None,
) -> Fit:
    factor = np.full((len(root.b), 1), np.nan) if variance.factor is None else variance.factor
    with np.errstate(over="ignore"):
        coef, factor = equation.to_user_units(root.b), equation.to_user_units(factor.T).T
        se = row_lengths(factor)
    if any(map(math.isinf, coef.tolist() + se.tolist())):
        raise OutOfRangeError(
            "The coefficients overflow in these units. Rescale " + Phrase.TIME_OR_X + "."
        )
    if root.flat.size:
        se[root.unbounded] = np.inf
    frame, design = root.frame, equation.design
    if root.found and frame is not None:
        core_se = row_lengths(frame.axes if variance.factor is None else variance.factor)
        variance.cautions += root.equation.residuals.cautions(frame.centre, core_se, log_time)
    if frame is None or noise is None or slope is None or variance.factor is None:
        return Fit(root, method, variance, coef, factor, se, None, slope)
    if (df := noise.df) is not None:
        df[root.unbounded] = np.inf
        variance.cautions += thin_support(design, list(map(repr, design.names)), df)
    variance.cautions += sampling_cautions(frame, variance.factor)
    bent = bent_columns(root, slope, variance.factor, noise.root)
    return Fit(root, method, variance, coef, factor, se, df, slope, bent)


def fit_cautions(equation: Equation, fit: Fit, constraint: Hypothesis | None) -> list[Caution]:
    """All that the user of a single fit must be told."""
    cautions = convergence_cautions(fit.root, equation.design.names) + fit.variance.cautions
    if fit.bent:
        cautions.append(bend_caution(equation, fit.root, fit.slope, constraint, fit.bent))
    return cautions


def convergence_cautions(root: Root, names: tuple[str, ...]) -> list[Caution]:
    cautions: list[Caution] = []
    convergence = root.convergence
    if root.objection:
        cautions.append(
            ConvergenceWarning(
                f"The fit did not converge (no_root). {root.objection} The coefficients are only "
                "where the search ended, and have no standard errors."
            )
        )
    elif root.found and convergence.status in ("max_iter", "no_root"):
        cautions.append(
            ConvergenceWarning(
                Argument("tol")
                + f" was not reached in {convergence.n_evaluations} evaluations. A crossing was "
                f"certified to {convergence.precision:.2g} standard errors, so the estimate and "
                "its standard errors stand. Leave "
                + Argument("tol")
                + " out for a precision that suits the data, or raise "
                + Argument("max_iter")
                + "."
            )
        )
    elif not root.found:
        remedy = (
            "Raise " + Argument("max_iter") + " or " + Argument("tol")
            if convergence.status == "max_iter"
            else (
                "Ψ may have no root nearby; try " + Phrase.ANOTHER_START + Option("scores", "gehan")
            )
        )
        cautions.append(
            ConvergenceWarning(
                f"The fit did not converge ({convergence.status}): after "
                f"{convergence.n_evaluations} evaluations the estimating function is still "
                f"{convergence.precision:.2g} standard deviations from zero. The coefficients "
                "are only where the search ended, and have no standard errors. " + remedy + "."
            )
        )
    if root.flat.size:
        unbounded = [name for name, flag in zip(names, root.unbounded, strict=True) if flag]
        cautions.append(
            UnboundedWarning(
                f"The data do not bound the coefficient of {quoted(unbounded, 20)}, as happens "
                "when a group has no events. The value in coef is one of infinitely many "
                "roots, and has no finite interval. Leave out a column that restates the event. "
                "Otherwise merge that group with another, or use "
                + Phrase.SCORE_TEST
                + " and "
                + Phrase.SCORE_INTERVALS
                + "."
            )
        )
    return cautions

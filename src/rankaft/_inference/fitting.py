"""One whole fit: the root, its covariance, and what the user must be told about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.columns.checks import check_choice
from .._equations.protocol import Equation
from .._estimation.frame import Frame
from .._estimation.roots import Root
from .._estimation.slope import Slope, derivative_serves, slope_at, slopes_at
from .._support.linalg import OutOfRangeError, row_lengths
from .._support.messages import Argument, Option, Phrase, quoted
from .._support.typing import Floats
from .._support.warnings import Caution, ConvergenceWarning, UnboundedWarning
from .cautions.skew import skew_cautions
from .cautions.ties import tie_cautions
from .robust.variance import WorkingModel, thin_support
from .small_strata import slope_noise, small_strata_notes
from .variance.bootstrap import Bootstrap, bootstrap
from .variance.differences import Differences, sandwich
from .variance.huang import Huang, huang
from .variance.method import Noise, Variance, working_model
from .variance.monte_carlo import MonteCarlo, monte_carlo

# Entries of the slope of Ψₙ that a joint Wald test needs, for each step that was there to show
# them. Beyond this a 5% test rejects 10% of the time or more, and for matched pairs up to 70%.
_MOST_ENTRIES_PER_STEP = 0.15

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
        n_tested, frame = len(matrix), self.root.frame
        if (
            n_tested < 2
            or frame is None
            or not isinstance(self.method, Differences | Huang | MonteCarlo)
        ):
            return False
        # Random draws meet new steps in every direction, so more directions cost them nothing.
        entries = frame.free.shape[1] * (n_tested if isinstance(self.method, Huang) else 2)
        noise = slope_noise(self._working_model, matrix / frame.equation.design.scales)
        return entries * noise > _MOST_ENTRIES_PER_STEP and not derivative_serves(frame)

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


def complete_fit(
    equation: Equation,
    root: Root,
    method: Method | None,
    *,
    log_time: bool,
    rng: Any = None,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Fit:
    return complete_fits([equation], [root], method, [rng], log_time, n_jobs, progress)[0]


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
    slopes = _slopes(roots) if isinstance(method, Differences) else {}
    fits = []
    for k, (equation, root) in enumerate(zip(equations, roots, strict=True)):
        frame, noise, slope = root.frame, None, slopes.get(k)
        if method is None or not root.found:
            variance = Variance(None)
        elif frame is None:
            variance = Variance(np.zeros((len(root.b), 1)))
        else:
            noise = Noise.at(frame)
            if slope is not None:
                variance = sandwich(frame, slope, noise.root)
            elif isinstance(method, Huang):
                (variance,) = huang([frame], noise.root.T[None], method, progress)
                variance.name = "Huang"
            elif isinstance(method, MonteCarlo):
                variance = monte_carlo(
                    frame, noise.root, method, np.random.default_rng(seeds[k]), progress
                )
                variance.name = "Monte Carlo slope"
            else:
                assert isinstance(method, Bootstrap)
                variance = bootstrap(
                    root, method, np.random.default_rng(seeds[k]), n_jobs, progress
                )
        fits.append(_finished(equation, root, method, variance, noise, slope, log_time))
    return fits


def _slopes(roots: Sequence[Root]) -> dict[int, Slope]:
    """By place in the list. Those with equally many free directions are measured together."""
    groups: dict[int, dict[int, Frame]] = {}
    for k, root in enumerate(roots):
        if root.frame and root.found:
            groups.setdefault(root.flat.shape[1], {})[k] = root.frame
    return {
        k: slope
        for frames in groups.values()
        for k, slope in zip(frames, slopes_at(list(frames.values())), strict=True)
    }


def _finished(
    equation: Equation,
    root: Root,
    method: Method | None,
    variance: Variance,
    noise: Noise | None,
    slope: Slope | None,
    log_time: bool,
) -> Fit:
    p = len(root.b)
    factor = np.full((p, 1), np.nan) if variance.factor is None else variance.factor
    with np.errstate(over="ignore"):
        coef = equation.to_user_units(root.b)
        se = equation.to_user_units(row_lengths(factor))
        factor = equation.to_user_units(factor.T).T
    if any(map(math.isinf, coef.tolist() + se.tolist())):
        raise OutOfRangeError(
            "The coefficients overflow in these units. Rescale " + Phrase.TIME_OR_X + "."
        )
    if root.flat.size:
        se[root.unbounded] = np.inf
    if root.found and root.frame is not None:
        rough_se = row_lengths(root.frame.axes)
        variance.cautions += tie_cautions(root.equation, root.frame.centre, rough_se, log_time)
    if noise is None or variance.factor is None:
        return Fit(root, method, variance, coef, factor, se, None, slope)
    variance.cautions += skew_cautions(root, variance.factor, noise.root)
    variance.notes += small_strata_notes(equation.design)
    if (df := noise.df) is None:
        return Fit(root, method, variance, coef, factor, se, None, slope)
    df[root.unbounded] = np.inf
    variance.cautions += thin_support(equation.design, list(map(repr, equation.design.names)), df)
    return Fit(root, method, variance, coef, factor, se, df, slope)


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
                "roots, and has no finite interval. Merge that group with another, or use "
                + Phrase.SCORE_TEST
                + " and "
                + Phrase.SCORE_INTERVALS
                + "."
            )
        )
    return cautions

"""From estimating equations to their roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._equations.protocol import Equation
from .._solvers import Tolerance
from .._support.typing import Bools, Floats
from .attempt import solve_many, solve_one
from .frame import Frame, Stack
from .hypothesis import Restriction
from .settling import COARSEST, Effort, Outcome, default_budget
from .snap import snap_to_tie
from .starts import is_large
from .unbounded import Limit, find_limit

_FINEST_DEFAULT = 1e-3  # standard errors: about the last digit of a printed table
DEFAULT_TOLERANCE = Tolerance(_FINEST_DEFAULT, COARSEST)
# For the many fits inside a bootstrap or an interval, whose own error is larger.
INNER_TOLERANCE = Tolerance(0.01, COARSEST)


@dataclass(frozen=True)
class Convergence:
    """How the search for the root ended."""

    status: str
    """``"converged"``; ``"unbounded"`` if the data do not bound some coefficient, though the
    others converged; ``"max_iter"`` if the evaluations ran out; or ``"no_root"`` if the search
    went off to infinity or could not settle."""
    n_evaluations: int
    """Evaluations of Ψₙ for the estimate, not counting those for its variance."""
    precision: float
    """How nearly the estimate is a zero crossing: within this many standard errors of it, Ψₙ
    comes within this many standard deviations of zero, or passes over it."""


@dataclass(frozen=True)
class Root:
    b: Floats
    convergence: Convergence
    equation: Equation  # without any rows that unbounded coefficients remove
    frame: Frame | None  # about the root of that equation; None if nothing was free
    flat: Floats  # the directions that the data do not bound, in columns
    at_jump: bool = False  # whether Ψₙ passes over zero there, rather than through it
    objection: str | None = None  # why a zero of Ψₙ that was found is no estimate

    @property
    def found(self) -> bool:
        """Whether `b` is fit for inference, even if it misses a tolerance that was asked for."""
        status, precision = self.convergence.status, self.convergence.precision
        settled = status in ("converged", "unbounded") or precision <= COARSEST
        return settled and self.objection is None

    @property
    def unbounded(self) -> Bools:
        return np.asarray(self.flat.any(axis=1))


def estimate(
    equation: Equation,
    restriction: Restriction,
    *,
    start: Floats | None = None,
    solver: str = "auto",
    tol: float | None = None,
    budget: int | None = None,
    threads: int = 1,
) -> Root:
    """Solve Ψₙ = 0 along the free directions."""
    b, free = allowed_start(equation, restriction, start), restriction.free
    tolerance = DEFAULT_TOLERANCE if tol is None else Tolerance(tol, max(tol, COARSEST), True)
    effort = Effort([1], budget or default_budget(free.shape[1]), solver)
    return _estimate(equation, b, free, find_limit(equation, free), tolerance, effort, threads)


def _estimate(
    equation: Equation,
    b: Floats,
    free: Floats,
    limit: Limit | None,
    tolerance: Tolerance,
    effort: Effort,
    threads: int,
) -> Root:
    if limit is None:
        return _solve_alone(equation, b, free, tolerance, effort, threads)
    kept = equation.subset(np.flatnonzero(limit.kept))
    root = _solve_alone(kept, b, limit.bounded, tolerance, effort, threads)
    return _in_the_limit(equation, limit, root)


def allowed_start(equation: Equation, restriction: Restriction, start: Floats | None) -> Floats:
    """The allowed point nearest `start`, by the change in the residuals."""
    b, free = restriction.origin, restriction.free
    b = equation.to_core_units(b) if np.count_nonzero(b) else b.copy()
    if start is None or not free.size:
        return b
    weighted = free.T.dot(equation.design.covariance)
    return b + free.dot(np.linalg.lstsq(weighted.dot(free), weighted.dot(start - b), None)[0])


def estimate_all(
    equations: Sequence[Equation],
    starts: Floats,
    free: Floats,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    warm: bool = False,
    threads: int = 1,
) -> list[Root]:
    """The root of each equation from `starts` (m, p) along `free` (m, p, q), side by side.

    A `warm` start is already near the root. No root depends on the others beside it.
    """
    budget, roots, together = default_budget(free.shape[-1]), {}, []
    for k, each in enumerate(zip(equations, starts, free, strict=True)):
        limit = find_limit(equations[k], free[k])
        if limit is None and free.size and (warm or not is_large(equations[k])):
            together.append(k)
        else:
            roots[k] = _estimate(*each, limit, tolerance, Effort([1], budget, "auto"), threads)
    if together:
        stack = Stack.of([equations[k] for k in together], free[together], threads)
        effort = Effort([1] * len(together), budget, "auto")
        outcomes = solve_many(stack, starts[together], tolerance, effort, warm)
        for k, outcome, spent in zip(together, outcomes, effort.spent, strict=True):
            root = _as_root(outcome, spent)
            roots[k] = root if warm else _on_its_tie(root)
    return [roots[k] for k in range(len(equations))]


def _solve_alone(
    equation: Equation, b: Floats, free: Floats, tolerance: Tolerance, effort: Effort, threads: int
) -> Root:
    if not free.size:
        return Root(b, Convergence("converged", 0, 0.0), equation, None, free)
    outcome = solve_one(Stack.of([equation], free[None], threads), b, tolerance, effort)
    return _on_its_tie(_as_root(outcome, effort.spent[0]))


def _as_root(outcome: Outcome, n_evaluations: int) -> Root:
    frame, status, precision, at_jump = outcome
    equation, b = frame.equation, frame.centre
    objection = equation.guide.objection(b, frame.free, frame.frames.survey.variance[frame.index])
    convergence = Convergence("no_root" if objection else status, n_evaluations, precision)
    return Root(b, convergence, equation, frame, frame.free[:, :0], at_jump, objection)


def _on_its_tie(root: Root) -> Root:
    """A root at a jump, moved onto the tie so that its rounding error does not break that."""
    if not (root.at_jump and root.found and root.frame):
        return root
    b = snap_to_tie(root.equation, root.b, root.frame.axes, root.convergence.precision)
    return root if b is None else replace(root, b=b)


def _in_the_limit(equation: Equation, limit: Limit, root: Root) -> Root:
    """The root of the rows that matter, as one of the whole equation."""
    convergence = root.convergence
    if convergence.status == "converged":
        convergence = replace(convergence, status="unbounded")
    b = equation.guide.sink(root.b, limit.escape, limit.kept)
    return replace(root, b=b, convergence=convergence, flat=limit.flat)

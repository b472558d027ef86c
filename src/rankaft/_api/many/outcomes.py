"""A chunk of `fit_many`'s outcomes, fitted and tested side by side."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._equations.counting.right_censored import RightCensored
from ..._equations.protocol import Equation
from ..._equations.scores.table import BoundScore
from ..._estimation.hypothesis import Restriction, TestResult, chi_squared_test
from ..._estimation.roots import Root, allowed_start, estimate_all
from ..._inference.adaptive import settle_score
from ..._inference.fitting import Fit, Method, complete_fits
from ..._inference.hypotheses.score_test import whitened_score
from ..._inference.robust.spare_units import TooFewUnitsError
from ..._support.linalg import OutOfRangeError
from ..._support.typing import Floats, Ints
from ..model.options import Options


class Row(NamedTuple):
    """In lists, which travel from a worker faster than small arrays do."""

    status: str
    coef: list[float]
    se: list[float]
    statistic: float = np.nan
    pvalue: float = np.nan
    n_events: int = 0


@dataclass(frozen=True, eq=False)  # Dask hashes the callable that it is given
class Batch:
    """All that the outcomes share, and so all that a worker needs besides its chunk."""

    design: Design
    options: Options
    bound: BoundScore  # the score, for outcomes that have every row
    unrestricted: Restriction
    null: Restriction
    method: Method | None

    def __call__(self, chunk: tuple[Floats, Floats, Floats | None, Ints]) -> list[Row]:
        times, events, offsets, seeds = chunk
        designs = [self.design] * len(times)
        if offsets is not None:
            designs = [replace(self.design, offset=offset) for offset in offsets]
            events = np.where(np.isnan(offsets), np.nan, events)
        clean: Any = np.isfinite(times + events).all(axis=1) & (
            (times > 0).all(1) | (not self.options.log_time)
        )
        bound = list(map(self._bind, designs, times, events, clean))
        fitted = [k for k, equation in enumerate(bound) if isinstance(equation, Equation)]
        rows = iter(self._analyse([e for e in bound if isinstance(e, Equation)], seeds[fitted]))
        return [self._failure(e) if isinstance(e, str) else next(rows) for e in bound]

    def _failure(self, status: str, n_events: int = 0) -> Row:
        nothing = [np.nan] * len(self.design.names)
        return Row(status, nothing, nothing, n_events=n_events)

    def _bind(self, design: Design, time: Floats, event: Floats, clean: bool) -> Equation | str:
        """An outcome's equation, or the status that says why it has none."""
        bound = self.bound
        if not clean:
            present = ~np.isnan(time + event)
            if np.isinf(time).any():
                return "invalid_time"
            if not (present.all() or (self.options.missing == "drop" and present.any())):
                return "missing_values"
            design = design.subset(np.flatnonzero(present))
            time, event, bound = (
                time[present],
                event[present],
                self.options.score._bind(design.size),
            )
            if design.n_clusters == 1:
                return "missing_values"
            if self.options.log_time and time.min() <= 0:
                return "invalid_time"
        response = np.log(time) if self.options.log_time else np.array(time)
        if design.offset is not None:
            response -= design.offset
        equation = RightCensored.of(
            design, response, event == 1, bound, self.options.tie_correction
        )
        return equation if equation.n_events else "no_events"

    def _analyse(self, equations: list[Equation], seeds: Ints) -> list[Row]:
        try:
            scored = [settle_score(equation, self.options.score)[0] for equation in equations]
            rows, tests = self._fit(scored, seeds), self._test(scored)
        except OutOfRangeError:  # in some outcome, values so extreme that the residuals overflow
            if len(equations) == 1:
                return [self._failure("invalid_time", equations[0].n_events)]
            return [self._analyse([e], seeds[k : k + 1])[0] for k, e in enumerate(equations)]
        for k, (row, test) in enumerate(zip(rows, tests, strict=True)):
            if test is not None:
                rows[k] = row._replace(statistic=test.statistic, pvalue=test.pvalue)
            elif row.status == "converged":
                rows[k] = row._replace(status="no_test")
        return rows

    def _fit(self, equations: list[Equation], seeds: Ints) -> list[Row]:
        roots = _roots(equations, self.unrestricted)
        solved = [equations[k] for k in roots]
        fits = iter(
            complete_fits(
                solved,
                list(roots.values()),
                self.method,
                seeds[list(roots)].tolist(),
                self.options.log_time,
            )
        )
        return [
            self._row(equation, next(fits))
            if k in roots
            else self._failure("too_few_events", equation.n_events)
            for k, equation in enumerate(equations)
        ]

    def _row(self, equation: Equation, fit: Fit) -> Row:
        status, coef, se = fit.root.convergence.status, fit.coef, fit.se
        if status != "converged":
            coef, se = np.where(fit.root.unbounded | (not fit.root.found), np.nan, [coef, se])
        elif (fit.variance.cautions or fit.bent) and self.method is not None:
            status = "no_se" if fit.variance.factor is None else "rough_se"
        return Row(status, coef.tolist(), se.tolist(), n_events=equation.n_events)

    def _test(self, equations: list[Equation]) -> list[TestResult | None]:
        tests: list[TestResult | None] = [None] * len(equations)
        for k, root in _roots(equations, self.null).items():
            with suppress(TooFewUnitsError):  # `fit_many` warns once, of the design
                if root.found and (score := whitened_score(root, self.null.tested)) is not None:
                    tests[k] = chi_squared_test(score)
        return tests


def _roots(equations: list[Equation], restriction: Restriction) -> dict[int, Root]:
    """Of those equations that have events enough, by their place in the list."""
    free = restriction.free
    enough = {k: e for k, e in enumerate(equations) if not e.lack_of_events(free.shape[1])}
    if not enough:
        return {}
    starts = np.array([allowed_start(e, restriction, None) for e in enough.values()])
    roots = estimate_all(list(enough.values()), starts, np.array([free] * len(enough)))
    return dict(zip(enough, roots, strict=True))

"""Everything that a result is computed from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._data.design.encoding import Encoder
from ..._data.design.terms import Description, Term
from ..._equations.protocol import Equation
from ..._estimation.hypothesis import Hypothesis
from ..._inference.contrast_df import ContrastDf, contrast_dfs
from ..._inference.fitting import Fit
from ..._inference.hypotheses.drift import Drift
from ...scores import Score


@dataclass(frozen=True, eq=False)
class Fitted:
    """The model hands this to its result, which therefore needs nothing else of the model."""

    equation: Equation
    encoder: Encoder
    score: Score
    log_time: bool
    index: Any  # the pandas index of the input, if it had one
    fit: Fit
    constraint: Hypothesis | None
    cautions: tuple[str, ...]  # the warnings that the fit gave
    rounding: tuple[float, str] | None = None  # the step of the event times, and its direction

    @property
    def names(self) -> tuple[str, ...]:
        return self.equation.design.names

    @cached_property
    def description(self) -> Description:
        return self.encoder.describe(self.equation.design)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.description.terms

    @cached_property
    def contrast_dfs(self) -> list[ContrastDf]:
        """Most comparisons change one variable, and so only the coefficients of its terms."""
        by_variable: dict[str, list[int]] = {}
        for term in self.terms:
            for name in term.variables:
                by_variable.setdefault(name, []).extend(term.columns)
        return contrast_dfs(self.fit._working_model, by_variable.values())

    @cached_property
    def drifts(self) -> dict[float, Drift]:
        """By level, as they are asked for."""
        return {}

"""Confidence limits of either kind. Those from the score test are dear, so they are kept."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..._data.columns.checks import check_between, check_choice
from ..._inference.hypotheses.score_intervals import score_intervals
from ..._inference.wald import Estimates
from ..._support.typing import Floats
from ..._support.warnings import Caution
from .fitted import Fitted


@dataclass(frozen=True, eq=False)
class Limits:
    fitted: Fitted
    _by_level: dict[float, tuple[Floats, list[Caution]]] = field(default_factory=dict)

    def of(self, level: float, method: str) -> tuple[Floats, list[Caution]]:
        """A row for each coefficient, not to be changed, and the warnings that go with them."""
        check_between("level", level, 0, 1)
        check_choice("method", method, ("wald", "score"))
        fit, level = self.fitted.fit, float(level)
        if method == "wald":
            return Estimates.of_coefficients(fit).limits(level), []
        if not fit.root.found:
            raise ValueError("The fit did not converge, so it has no intervals.")
        if level not in self._by_level:
            fitted, columns = self.fitted, range(len(fit.coef))
            self._by_level[level] = score_intervals(
                fitted.equation, fit.root, fitted.constraint, columns, level
            )
        return self._by_level[level]

"""What the figures and the command show of an adjusted trial."""

from __future__ import annotations

import numpy as np

from ..._equations.residuals import Bounds
from ..._inference.curves.observed import Curve, observed_curve
from .result import SwitchingResult
from .summary import Study


def study_of(result: SwitchingResult) -> Study:
    if not isinstance(result, SwitchingResult):
        raise TypeError(f"result must come from fit_switching, but is a {type(result).__name__}.")
    return result._study


def curves_by_arm(result: SwitchingResult, times: str) -> list[Curve]:
    """Kaplan–Meier's for control and experimental, of "observed", "adjusted" or "untreated"."""
    trial, beta = study_of(result).estimation.trial, study_of(result).estimate()
    outcomes = {"adjusted": trial.as_allocated(beta), "untreated": trial.untreated(beta)}
    time, event = outcomes.get(times, (trial.time, trial.event))
    lower, upper = np.log(time), np.where(event, np.log(time), np.inf)
    arms = ~trial.experimental, trial.experimental
    return [observed_curve(Bounds(None, lower[arm], upper[arm]), log_time=True) for arm in arms]

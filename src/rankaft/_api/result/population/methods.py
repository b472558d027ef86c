"""The methods of a result that answer for a population."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._data.columns.checks import check_between
from ...._prediction.cautions import warn_of_early_times
from ...._support.messages import Option
from ..predictions import Predictions
from .counts import Counting
from .members import read_arms, standardisation
from .shared import check_single_events
from .standardized import Standardized


class Populations(Predictions, Counting):
    def standardize(
        self,
        data: Any,
        variable: str,
        values: Any = None,
        *,
        weights: Any = None,
        level: float = 0.95,
        given: float | None = None,
        strata: Any = None,
        offset: Any = None,
    ) -> Standardized:
        """Average over every row of `data`, with `variable` set to each of `values` in turn.

        Parameters
        ----------
        data : data frame, mapping or array_like
            The population, which the intervals take as a sample. If it is the fit's own rows in
            their order, it has the fit's clusters, and by default its weights and counts. After a
            fit of histories it has one row for each member, whose covariates are held throughout.
        variable : str
            A column that the terms, the offsets or the strata use. Strata that were passed as an
            array are called "strata".
        values : sequence, optional
            The first is the reference. By default, the levels of a factor or of the strata.
        weights : float, array_like or column name, optional
            Each row's weight in the average, in place of the fit's. Zeros choose a part.
        level : float, default 0.95
        given : float, optional
            A time that everyone in the population is known to have survived.
        strata, offset : optional
            As for :meth:`predict_quantile`.
        """
        fitted, predictor = self._fitted, self._predictor
        check_single_events(fitted, "Standardisation")
        check_between("level", level, 0, 1)
        if predictor.coefficients.factor is None:
            raise ValueError(
                "Standardisation needs a fit with standard errors, for its intervals. This one did "
                "not converge, or was made with " + Option("variance", None) + "."
            )
        if given is not None and np.ndim(given):
            raise ValueError("given must be one time for the whole population.")
        rows = {"given": given, "strata": strata, "offset": offset}
        values, arms = read_arms(predictor, data, variable, values, **rows)
        with np.errstate(all="ignore"):
            warn_of_early_times([part for arm in arms for part in predictor.parts(arm)])
        work = standardisation(fitted, data, arms, weights)
        return Standardized(variable, values, float(level), work, predictor.baselines)

"""A model that was saved, and loaded again."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..._data.columns.checks import check_between
from ..._inference.wald import Estimates
from ..._prediction.comparisons import compare
from ..._prediction.estimate import Estimate
from ..._prediction.predictor import Predictor
from ..._storage.model import Stored, load_model, save_model
from ..._support.linalg import row_lengths
from ..._support.messages import counted, quoted
from ..._support.typing import Floats
from ..._support.warnings import UnboundedWarning
from .estimated import Estimated, as_frame, frame_columns
from .population.counts import Counting
from .predictions import Predicting


def load(file: Any) -> SavedModel:
    """Read a model that :meth:`RankAFTResult.save` or :meth:`PenalizedPath.save` wrote.

    No code in the file is ever run. A model with a formula needs the ``formula`` extra.

    Parameters
    ----------
    file : path or open file

    Raises
    ------
    ValueError
        If the file is not a saved model, has been cut short or edited, is over 64 MiB, or has a
        newer format than this release knows.

    Warns
    -----
    UnboundedWarning
        If the fit had an unbounded coefficient.
    """
    model = SavedModel(load_model(file))
    if unbounded := list(compress(model.names, np.isinf(model.se))):
        message = (
            f"The model's data did not bound the coefficient of {quoted(unbounded, 20)}, as "
            "happens when a group has no events. Predictions that depend on it are NaN."
        )
        warnings.warn(UnboundedWarning(message), stacklevel=2)
    return model


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel(Estimated, Predicting, Counting):
    """What :func:`load` returns: a fit's coefficients and predictions, without its data.

    Each attribute and method is that of :class:`RankAFTResult`.
    """

    _stored: Stored

    def __repr__(self) -> str:
        strata = self._predictor.reader.strata
        facts = f"{counted(self.n_obs, 'row')}, {counted(self.n_events, 'event')}"
        facts += f", {len(strata):,} strata" if strata and len(strata) > 1 else ""
        facts += f", {counted(len(self.names), 'coefficient')}"
        return f"<SavedModel of {'log time' if self.log_time else 'a response'}: {facts}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self._predictor.reader.names

    @property
    def log_time(self) -> bool:
        """Whether the model is of log time."""
        return self._predictor.reader.log_time

    @property
    def n_obs(self) -> int:
        """The number of rows that the fit used."""
        return self._stored.n_obs

    @property
    def n_events(self) -> int:
        """The number of failures among them."""
        return self._stored.n_events

    def conf_int(self, level: float = 0.95) -> Floats:
        """Wald intervals for β, of shape (p, 2). Score intervals would need the data."""
        self._check_level(level)
        return self._estimates.limits(level)

    def compare(self, X: Any, reference: Any, *, level: float = 0.95) -> Estimate:
        """The time ratio of each row of `X` against a reference, with its Wald interval."""
        self._check_level(level)
        encoder, coefficients = self._predictor.reader.encoder, self._predictor.coefficients
        return compare(encoder, coefficients, self.log_time, X, reference, float(level))

    def to_frame(self, level: float = 0.95) -> Any:
        """The table as a pandas data frame, with a row for each coefficient."""
        check_between("level", level, 0, 1)
        limits = self._estimates.limits(level)
        return as_frame(frame_columns(self._estimates, limits, self.log_time), self.names)

    def save(self, file: Any) -> None:
        """Write the model again."""
        save_model(self._stored, file)

    @property
    def _predictor(self) -> Predictor:
        return self._stored.predictor

    @property
    def _columns(self) -> Mapping[str, str]:
        return self._stored.columns

    @property
    def _factor(self) -> Floats:
        factor = self._predictor.coefficients.factor
        return np.full((len(self.names), 1), np.nan) if factor is None else factor

    @property
    def _estimates(self) -> Estimates:
        coefficients = self._predictor.coefficients
        se = np.where(coefficients.flat.any(axis=0), np.inf, row_lengths(self._factor))
        return Estimates(coefficients.coef, se, coefficients.df)

    def _check_level(self, level: float) -> None:
        check_between("level", level, 0, 1)
        if self._predictor.coefficients.factor is None:
            raise ValueError("This model has no standard errors, and so no intervals.")

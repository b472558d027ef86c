"""The prediction methods of a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from ..._prediction.estimate import Estimate
from ..._prediction.predictor import Predictor
from ..._prediction.tails import Tail
from ..._storage.model import Stored, save_model
from ..._support.typing import Floats
from .fitted import Fitted
from .predictor import for_comparisons, predictor_of


class _Rows(TypedDict, total=False):
    given: Any
    strata: Any
    offset: Any
    entry: Any
    subjects: Any


class _Options(_Rows, total=False):
    tail: Tail | None


class Predicting:
    """What a result and a saved model share."""

    if TYPE_CHECKING:

        @property
        def _predictor(self) -> Predictor: ...

    @overload
    def predict_median(self, X: Any, *, level: None = None, **rows: Unpack[_Options]) -> Floats: ...
    @overload
    def predict_median(self, X: Any, *, level: float, **rows: Unpack[_Options]) -> Estimate: ...
    def predict_median(
        self,
        X: Any,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
        level: float | None = None,
        tail: Tail | None = None,
    ) -> Floats | Estimate:
        """The median time for each row of `X`. See :meth:`predict_quantile`."""
        rows = _Rows(given=given, strata=strata, offset=offset, entry=entry, subjects=subjects)
        return self._predictor.predict("quantile", X, 0.5, level, tail, **rows)

    @overload
    def predict_quantile(
        self, X: Any, q: ArrayLike, *, level: None = None, **rows: Unpack[_Options]
    ) -> Floats: ...
    @overload
    def predict_quantile(
        self, X: Any, q: ArrayLike, *, level: float, **rows: Unpack[_Options]
    ) -> Estimate: ...
    def predict_quantile(
        self,
        X: Any,
        q: ArrayLike,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
        level: float | None = None,
        tail: Tail | None = None,
    ) -> Floats | Estimate:
        """The time by which a share `q` has failed.

        Parameters
        ----------
        X : array_like, mapping or data frame
            New covariates. A table's columns are matched by name, and go through the model's
            formula if it has one.
        q : float or array_like
            Levels between 0 and 1.
        given : float or array_like, optional
            A time, for all rows or for each, that is known to have been survived. Predictions
            still count from time zero. For histories it is by subject, and by default each
            one's first entry.
        strata : label or array_like, optional
            Each row's stratum, if the model has strata that are not a named column of `X`.
        offset : float, array_like or column name, optional
            Each row's value of the fit's `offset`, if that is not a named column of `X`. As in
            the fit, a formula's ``offset()`` terms are added to it. If the fit had only such a
            term, this stands for it.
        entry, subjects : array_like or column name, optional
            For covariates that change. Rows with one label in `subjects` are one history, and
            each holds from its `entry` until the next. There is then one prediction for each
            subject, in order of first appearance.
        level : float, optional
            The confidence level of pointwise intervals, which carry the error of both β̂ and F̂.
            A quantile's limits are the times at which the band of survival falls to 1 − `q`.
        tail : {None, "zero", "flat"}, default None
            Beyond a censored largest residual, None gives NaN. "zero" ends the curve there, as
            the paper does. "flat" holds it level, so that a later quantile is infinite. The
            limits allow for either.

        Returns
        -------
        ndarray, or with `level` an Estimate of three
            Of shape (rows,) for one `q` and (rows, levels) for several. When printed, values
            beyond the end of follow-up are marked.

        Warns
        -----
        InferenceWarning
            If delayed entry leaves the times just after `given` with no one at risk, or few; if
            intervals are too coarse to show F̂ at the times concerned; or if survival or a mean
            is NaN for lying beyond the data.
        """
        rows = _Rows(given=given, strata=strata, offset=offset, entry=entry, subjects=subjects)
        return self._predictor.predict("quantile", X, q, level, tail, **rows)

    @overload
    def predict_survival(
        self, X: Any, times: ArrayLike, *, level: None = None, **rows: Unpack[_Options]
    ) -> Floats: ...
    @overload
    def predict_survival(
        self, X: Any, times: ArrayLike, *, level: float, **rows: Unpack[_Options]
    ) -> Estimate: ...
    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
        level: float | None = None,
        tail: Tail | None = None,
    ) -> Floats | Estimate:
        """P(T > t) at each of `times`, with arguments and shape as in :meth:`predict_quantile`."""
        rows = _Rows(given=given, strata=strata, offset=offset, entry=entry, subjects=subjects)
        return self._predictor.predict("survival", X, times, level, tail, **rows)

    @overload
    def predict_restricted_mean(
        self, X: Any, horizon: ArrayLike, *, level: None = None, **rows: Unpack[_Options]
    ) -> Floats: ...
    @overload
    def predict_restricted_mean(
        self, X: Any, horizon: ArrayLike, *, level: float, **rows: Unpack[_Options]
    ) -> Estimate: ...
    def predict_restricted_mean(
        self,
        X: Any,
        horizon: ArrayLike,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
        level: float | None = None,
        tail: Tail | None = None,
    ) -> Floats | Estimate:
        """E min(T, `horizon`), with arguments and shape as in :meth:`predict_quantile`."""
        rows = _Rows(given=given, strata=strata, offset=offset, entry=entry, subjects=subjects)
        return self._predictor.predict("restricted_mean", X, horizon, level, tail, **rows)


class Predictions(Predicting):
    if TYPE_CHECKING:

        @property
        def _fitted(self) -> Fitted: ...

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_of(self._fitted)

    def save(self, file: Any) -> None:
        """Write what predictions and comparisons need to a JSON file, for :func:`load`.

        The file holds no row of covariates, but it is not anonymous: it has the residual of each
        failure, from which a search can recover a time and a few covariates. If the save fails,
        an earlier file of that name is left whole.

        Parameters
        ----------
        file : path or open file

        Raises
        ------
        ValueError
            If a term of the formula could be computed only by running code, or the search found no
            root.
        """
        self._save(file, {})

    def _save(self, file: Any, columns: Mapping[str, str]) -> None:
        """`columns` names those that hold the strata, offset, entry or subjects."""
        fitted, equation = self._fitted, self._fitted.equation
        if not fitted.fit.root.found:
            raise ValueError("The fit did not converge, so it has no coefficients worth saving.")
        predictor = replace(self._predictor, coefficients=for_comparisons(fitted))
        save_model(Stored(predictor, equation.design.n_rows, equation.n_events, columns), file)

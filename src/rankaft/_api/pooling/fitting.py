"""From a formula and completed tables to their fits."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._data.columns.tables import has_index, named_columns
from ..._support.messages import Option, in_rows, quoted
from ..._support.warnings import InferenceWarning
from ..model import specification
from ..model.model import RankAFT
from ..result.result import RankAFTResult
from .result import PooledResult
from .tasks import for_each

_OF_THE_FIT = ("variance", "solver", "start", "tol", "max_iter", "rng", "n_jobs", "progress")


def fit_imputed(formula: str, frames: Iterable[Any], **options: Any) -> PooledResult:
    """Fit one model to each of several imputed tables, and pool them by Rubin's rules.

    Knots, centres and levels are learned once, from all the tables together, so that each
    coefficient means the same in every fit. Needs the ``formula`` extra.

    Parameters
    ----------
    formula : str
        As for :meth:`RankAFT.from_formula`.
    frames : list of data frames or mappings
        Two or more completions of one table, with the same rows and outcomes in the same order.
        The imputation model should have included the outcome.
    **options
        Those of :meth:`RankAFT.from_formula` and :meth:`RankAFT.fit`, but for ``constraint``.
    """
    from ..._data.formula.imputed import Imputations  # which needs the extra

    for name, value in ("missing", "drop"), ("variance", None):
        if name in options and options[name] == value:
            raise ValueError("Imputed tables cannot be pooled with " + Option(name, value) + ".")
    if options.pop("constraint", None) is not None:
        raise ValueError("Imputed tables cannot be pooled with " + Option("constraint") + ".")
    if named_columns(frames) is not None or isinstance(frames, str):
        raise TypeError(
            "frames must be a list of tables. Split one long table by its imputations, as in "
            '[table for _, table in long.groupby("imputation")].'
        )
    frames = list(frames)
    imputations = Imputations.of(frames)
    settings = {name: options.pop(name) for name in _OF_THE_FIT if name in options}
    settings["rng"] = np.random.default_rng(settings.get("rng"))

    def build(frame: Any) -> RankAFT:
        specified = specification.from_formula(formula, frame, options, imputations)
        return RankAFT.__new__(RankAFT)._hold(specified)

    models, cautions = for_each(build, frames)
    imputations.check_learned()
    for k, model in enumerate(models[1:], 1):
        _check_alike(models[0], model, [frames[0], frames[k]], f"Tables 1 and {k + 1}")
    fits, later = for_each(lambda model: _fit(model, settings), models)
    cautions += later
    if all(np.array_equal(fit.coef, fits[0].coef) for fit in fits):
        cautions.append(
            InferenceWarning(
                "Every table gives the same fit, so the intervals allow nothing for missing "
                "values. If some were filled in, draw each table's at random."
            )
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return PooledResult(tuple(fits), tuple(map(str, cautions)))


def _fit(model: RankAFT, settings: Mapping[str, Any]) -> RankAFTResult:
    fit = model.fit(**settings)
    if not (fit.converged and np.isfinite(fit.se).all()):
        reasons = fit._fitted.cautions
        raise ValueError("There are no standard errors to pool. " + (reasons or ("",))[-1])
    return fit


def _check_alike(first: RankAFT, other: RankAFT, frames: list[Any], both: str) -> None:
    remedy = "Imputed tables must have the same rows in the same order."
    # The parts of one long table have indexes that share nothing.
    indexes = [frame.index for frame in frames if has_index(frame)]
    reordered = (
        indexes[1:] and not indexes[0].equals(indexes[1]) and indexes[0].isin(indexes[1]).any()
    )
    if reordered or not np.array_equal(_rows(first), _rows(other)):
        raise ValueError(f"{both} have different rows. {remedy}")
    differs = np.zeros(first._equation.design.n_given, dtype=bool)
    differs[first.rows_used] = ~np.isclose(_outcome(first), _outcome(other), 1e-9, 1e-9).all(axis=0)
    if differs.any():
        raise ValueError(
            f"{both} have different outcomes "
            + in_rows(differs)
            + f". {remedy} If outcomes were imputed too, leave those rows out of every table."
        )
    if first.names != other.names:
        odd = [n for n in (*first.names, *other.names) if n not in {*first.names} & {*other.names}]
        raise ValueError(
            f"{both} have different levels of a factor, or in another order: see "
            f"{quoted(odd or other.names)}. Every level must occur in every table."
        )


def _rows(model: RankAFT) -> Any:
    """Knots and centres honour counts, so those must agree too."""
    design = model._equation.design
    return [model.rows_used, design.in_input_order(design.row_counts)]


def _outcome(model: RankAFT) -> Any:
    equation = model._equation
    return [equation.design.in_input_order(ends) for ends in equation.residuals.observed()[1:]]

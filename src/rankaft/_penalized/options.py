"""Checks of the arguments that only a penalised fit has."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.columns.checks import as_finite, as_numbers, check_between, check_count, is_labelled
from .._data.columns.inputs import check_lengths, read_labels
from .._data.design.encoding import Encoder
from .._data.design.rows import Selection
from .._support.messages import counted, listing, quoted, suggestion, which_rows
from .._support.typing import Floats, Ints
from .loss import GehanLoss
from .validation import deal_folds

_MOST_STEPS = 10_000  # each keeps a row of coefficients
LARGEST = 1e100  # of an alpha or a penalty factor, so that their products stay finite


def read_alphas(alphas: Any, n_alphas: Any, alpha_min_ratio: Any) -> Floats | None:
    """The distinct alphas from the largest down, or None for the default ones."""
    check_count("n_alphas", n_alphas, 1)
    if alpha_min_ratio is not None:
        check_between("alpha_min_ratio", alpha_min_ratio, 0, 1)
    values = None if alphas is None else np.atleast_1d(as_finite("alphas", alphas))
    steps = n_alphas if values is None else values.size
    if steps > _MOST_STEPS:
        raise ValueError(f"A path can have at most {_MOST_STEPS:,} alphas, not {steps:,}.")
    if values is None:
        return None
    if alpha_min_ratio is not None:
        raise ValueError("alpha_min_ratio shapes the default alphas. Leave out it or alphas.")
    if values.ndim > 1 or not values.size:
        raise ValueError(f"alphas must be one or more numbers, but has shape {values.shape}.")
    if values.min() <= 0:
        raise ValueError(
            f"alphas must be positive, but include {values.min():g}. For no penalty, use "
            'RankAFT with scores="gehan".'
        )
    check_between("alphas", float(values.max()), 0, LARGEST)
    return np.unique(values)[::-1].copy()


def read_l1_ratio(l1_ratio: Any) -> float:
    if isinstance(l1_ratio, bool) or not isinstance(
        l1_ratio, int | float | np.integer | np.floating
    ):
        raise TypeError(f"l1_ratio must be a number, but is {l1_ratio!r:.60}.")
    if not 0 <= l1_ratio <= 1:
        raise ValueError(f"l1_ratio must be from 0 (ridge) to 1 (lasso), but is {l1_ratio}.")
    return float(l1_ratio)


def read_penalty_factors(given: Any, names: tuple[str, ...], encoder: Encoder) -> Floats:
    factors = np.ones(len(names))
    if is_labelled(given):
        columns = {name: [j] for j, name in enumerate(names)} | {
            term: list(span) for term, span in encoder.terms.items()
        }
        values = as_numbers("penalty_factor", [value for _, value in given.items()])
        for name, value in zip(given.keys(), values, strict=True):
            if str(name) not in columns:
                raise ValueError(
                    f"penalty_factor names {name!r}, which is no column of X. "
                    + suggestion(name, list(columns))
                )
            factors[columns[str(name)]] = value
    elif given is not None:
        values = as_numbers("penalty_factor", given)
        if values.shape not in ((), factors.shape):
            raise ValueError(
                f"penalty_factor must have one value for each of the {len(names):,} covariates "
                f"({quoted(names)}), or map some of their names to values, but has shape "
                f"{values.shape}."
            )
        factors[:] = values
    usual = (factors > 1 / LARGEST) & (factors < LARGEST)
    wrong = np.flatnonzero(~(usual | (factors == 0) | (factors == np.inf)))
    if len(wrong):
        raise ValueError(
            "penalty_factor must be positive, 0 for no penalty or inf to leave a column out, but "
            f"is {listing(f'{factors[j]:g} for {names[j]!r}' for j in wrong[:6])}."
        )
    return factors


def read_folds(cv: Any, loss: GehanLoss, selection: Selection, rng: Any) -> Ints | None:
    """The fold of each row that is used, counting from 0."""
    if cv is None:
        return None
    if np.isscalar(cv) or not hasattr(cv, "__len__"):
        check_count("cv", cv, 2)
        events = int(loss.event.sum())
        if cv > events:
            raise ValueError(
                f"cv={cv} needs an event for each fold, but there are {counted(events, 'row')} "
                "with one. Use fewer folds."
            )
        return deal_folds(loss, cv, np.random.default_rng(rng))
    codes = read_labels("cv", cv).codes
    check_lengths({"X": selection.n_given, "cv": len(codes)})
    used = np.arange(len(codes)) if selection.rows is None else selection.rows
    if (codes[used] < 0).any():
        gaps = (codes < 0) & np.isin(np.arange(len(codes)), used)
        raise ValueError(f"cv must give each row a fold, but is missing in {which_rows(gaps)}.")
    folds = np.unique(codes[used], return_inverse=True)[1]
    if len(np.unique(folds[loss.event])) < 2:
        raise ValueError("cv must have events in at least two folds, but has them all in one.")
    return folds

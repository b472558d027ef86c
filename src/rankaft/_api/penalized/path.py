"""The lasso, ridge and elastic net on Gehan's loss."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns.checks import check_between, check_choice, check_count, check_flag, read_only
from ..._data.design.covariates import Rows, read_rows
from ..._data.outcomes.times import EXACT_ZERO_REMEDY, Times, read_times
from ..._penalized.descent import Penalty
from ..._penalized.loss import GehanLoss
from ..._penalized.options import read_alphas, read_folds, read_l1_ratio, read_penalty_factors
from ..._penalized.path import Problem, Settings
from ..._penalized.start import unbounded_columns
from ..._penalized.validation import Fits, fit_path
from ..._support.messages import counted, quoted
from ..._support.optional import require
from ..._support.parallel import check_n_jobs
from ..._support.typing import Floats
from ..._support.warnings import ConvergenceWarning, UnboundedWarning
from ..model.specification import cautions_on_times
from .result import PenalizedPath, Training, not_converged

_MAX_COLUMNS = 100_000


def penalized_path(
    time: ArrayLike,
    event: ArrayLike | None,
    X: Any,
    *,
    alphas: ArrayLike | None = None,
    l1_ratio: float = 1.0,
    penalty_factor: Any = None,
    cv: Any = None,
    n_alphas: int = 50,
    alpha_min_ratio: float | None = None,
    weights: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    log_time: bool = True,
    names: Any = None,
    missing: str = "raise",
    tol: float = 1e-3,
    max_iter: int = 100_000,
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PenalizedPath:
    """Fit the lasso, ridge or elastic net on Gehan's loss, for a sequence of penalties.

    With residuals e and the coefficients β of the columns scaled by their standard deviations,
    each step minimises

    n⁻² Σᵢ Σⱼ Δᵢ max(eⱼ − eᵢ, 0) + alpha Σₖ wₖ (l1_ratio ∣βₖ∣ + (1 − l1_ratio) βₖ² / 2).

    Parameters
    ----------
    time, event, X
        As for :class:`RankAFT`, but `X` may have up to 100,000 columns, more than it has rows,
        and constant or duplicate ones.
    alphas : float or array_like, optional
        The penalties, which are sorted from the largest down. By default they fall evenly on a log
        scale from the smallest that zeroes every penalised coefficient.
    l1_ratio : float, default 1
        1 is the lasso, 0 the ridge, and between them is the elastic net.
    penalty_factor : array_like or mapping, optional
        The wₖ, for all columns in order or for some by name; 1 by default. 0 leaves a covariate
        unpenalised and inf leaves it out. They are not rescaled.
    cv : int or array_like, optional
        Cross-validate, in so many random folds with equal shares of the events, or in the folds
        that a label for each row gives.
    n_alphas : int, default 50
        The number of default alphas.
    alpha_min_ratio : float, optional
        The last default alpha over the first. For the lasso it is by default 0.001, or 0.05 unless
        there are more events than columns. The elastic net and ridge go further.
    weights, counts, log_time, names, missing
        As for :class:`RankAFT`. A pair of rows counts by the product of their weights.
    tol : float, default 0.001
        The share by which a step's objective may exceed its minimum.
    max_iter : int, default 100,000
        About the most evaluations of the loss to spend on one step.
    rng : numpy.random.Generator, seed or None, default 0
        For the folds. None gives new ones at each call.
    n_jobs : int, optional
        Threads for the folds, by default up to four; -1 is all cores. It never changes the result.
    progress : bool, default False
        Show a progress bar. Needs the ``progress`` extra.

    Warns
    -----
    ConvergenceWarning
        If a step did not reach `tol`, or the held-out loss still falls at the last default alpha.
    UnboundedWarning
        If the data do not bound an unpenalised coefficient.

    Examples
    --------
    >>> import rankaft
    >>> sample = rankaft.simulate.draw(100, [0, 3, -3] + [0] * 197, rng=0)
    >>> path = rankaft.penalized_path(*sample)
    >>> path.coef.shape
    (50, 200)
    >>> path.coef[8].nonzero()[0].tolist()
    [1, 2]
    """
    given_alphas = read_alphas(alphas, n_alphas, alpha_min_ratio)
    l1_ratio = read_l1_ratio(l1_ratio)
    check_flag("log_time", log_time)
    check_choice("missing", missing, ("raise", "drop"))
    check_between("tol", tol, 0, 1)
    check_count("max_iter", max_iter, 1)
    check_n_jobs(n_jobs)
    check_flag("progress", progress)
    if progress:
        require("tqdm", "progress=True")

    times = read_times(time, event)
    rows = read_rows(
        X,
        times.outcome(),
        labelled={"time": time, "event": event, "cv": cv},
        per_row={"weights": weights, "counts": counts},
        names=names,
        missing=missing,
        max_columns=_MAX_COLUMNS,
    )
    settings = Settings(
        l1_ratio, read_penalty_factors(penalty_factor, rows.names, rows.encoder), tol, max_iter
    )
    response = times.response(rows.selection.rows, log_time, EXACT_ZERO_REMEDY)
    cautions: list[Warning] = [*cautions_on_times(times, rows)]
    loss, means, sds = _loss_of(response, times, rows)
    folds = read_folds(cv, loss, rows.selection, rng)
    cautions += _check_unpenalised(loss, settings, rows.names)

    problem = Problem.of(loss, settings).tightened()
    grid = (
        problem.default_alphas(n_alphas, alpha_min_ratio) if given_alphas is None else given_alphas
    )
    fits = fit_path(problem, grid, folds, n_jobs, progress)
    training = Training(problem, response, means, sds, rows.encoder)
    path = _path_of(training, grid, fits, rows, log_time)
    if not path.converged.all():
        cautions.append(ConvergenceWarning(not_converged(grid[~path.converged])))
    if given_alphas is None and fits.still_falls:
        cautions.append(
            ConvergenceWarning(
                "The held-out loss still falls at the last alpha, so a smaller one may predict "
                f"better. Pass an alpha_min_ratio below {grid[-1] / grid[0]:.2g}."
            )
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return path


def _loss_of(response: Floats, times: Times, rows: Rows) -> tuple[GehanLoss, Floats, Floats]:
    used, inputs = rows.selection.rows, rows.selection.inputs
    event = times.event if used is None else times.event[used]
    if not event.any():
        raise ValueError("There are no events, so there is nothing to fit.")
    if len(event) < 2:
        raise ValueError("There is only 1 row, but the loss compares rows in pairs.")
    counts, weights = (inputs.get(name, np.ones(len(event))) for name in ("counts", "weights"))
    weights = weights / weights.max()
    return GehanLoss.standardising(response, event.copy(), rows.columns, weights * counts, counts)


def _check_unpenalised(
    loss: GehanLoss, settings: Settings, names: tuple[str, ...]
) -> Iterator[UnboundedWarning]:
    free = Penalty.of(loss, settings.l1_ratio, settings.factors).unpenalised
    events = int(loss.event.sum())
    if len(free) >= events:
        raise ValueError(
            f"penalty_factor leaves {counted(len(free), 'column')} unpenalised, which need more "
            f"than {counted(events, 'event')}. Penalise more of them."
        )
    if unbounded := [names[j] for j in unbounded_columns(loss, free)]:
        yield UnboundedWarning(
            f"The data put no bound on the unpenalised {quoted(unbounded)}, as when a group has no "
            "events. The values given are some of many that fit equally well. Give those columns "
            "a penalty_factor above 0."
        )


def _path_of(
    training: Training, alphas: Floats, fits: Fits, rows: Rows, log_time: bool
) -> PenalizedPath:
    loss, chosen = training.problem.loss, fits.chosen_steps()
    held_out = [
        None if values is None else read_only(values * loss.unit)
        for values in (fits.held_out_loss, fits.held_out_se)
    ]
    return PenalizedPath(
        alphas=read_only(alphas),
        coef=read_only(training.to_user_units(fits.beta)),
        names=rows.names,
        converged=read_only(fits.converged),
        loss=read_only(fits.loss * loss.unit),
        cv_loss=held_out[0],
        cv_se=held_out[1],
        best_alpha=None if chosen is None else float(alphas[chosen[0]]),
        one_se_alpha=None if chosen is None else float(alphas[chosen[1]]),
        l1_ratio=training.problem.settings.l1_ratio,
        log_time=log_time,
        n_obs=int(loss.counts.sum()),
        n_events=int(loss.counts[loss.event].sum()),
        n_dropped=rows.selection.n_dropped,
        _training=training,
    )

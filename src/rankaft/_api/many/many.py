"""Many outcomes on one design."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import scores as _scores
from ..._data.columns import checks as _checks
from ..._data.columns.inputs import event_flags, read_event, stack_columns
from ..._data.columns.tables import named_columns
from ..._data.design.design import Design, prepare_design
from ..._estimation.hypothesis import read_hypothesis, restrict
from ..._inference.fitting import Method, read_method
from ..._inference.robust.variance import thin_design
from ..._support.messages import in_rows, quoted, which_rows
from ..._support.optional import require
from ..._support.parallel import check_n_jobs, chunk_slices, map_chunks
from ..._support.typing import Floats, Ints
from ..._support.warnings import InferenceWarning
from ..model.options import read_options
from .outcomes import Batch


@dataclass(frozen=True, eq=False, repr=False)
class ManyResult:
    """What :func:`fit_many` returns: read-only arrays with a row for each outcome."""

    names: tuple[str, ...]
    """The covariates' names."""
    outcomes: tuple[Any, ...]
    """The outcomes' column names, or their positions."""
    coef: Floats
    """Estimates, outcomes by covariates; NaN where there is none."""
    se: Floats
    """Their standard errors."""
    statistics: Floats
    """The score test's chi-squared statistics."""
    df: int
    """Their degrees of freedom."""
    pvalues: Floats
    """The score test's p-values; NaN where it is not defined."""
    qvalues: Floats
    """Benjamini–Hochberg adjusted p-values, over the outcomes that have a p-value."""
    n_events: Ints
    """The number of events."""
    status: NDArray[np.str_]
    """``"converged"``, or what went wrong: ``"missing_values"``, ``"invalid_time"`` (infinite,
    or not positive on log time), ``"no_events"``, ``"too_few_events"``, ``"unbounded"``,
    ``"max_iter"``, ``"no_root"``, ``"no_se"``, ``"rough_se"`` (a single fit would warn) or
    ``"no_test"``."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(array := getattr(self, field.name), np.ndarray):
                array.flags.writeable = False

    def __repr__(self) -> str:
        tally = ", ".join(f"{n:,} {status}" for status, n in Counter(self.status).most_common())
        return f"<ManyResult for {len(self.outcomes):,} outcomes: {tally}>"

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each outcome.

        Its columns are coef_NAME and se_NAME for each covariate, then statistic, pvalue,
        qvalue, n_events and status.
        """
        pandas = require("pandas", "to_frame")
        table: dict[str, Any] = {}
        for name, coef, se in zip(self.names, self.coef.T, self.se.T, strict=True):
            table |= {f"coef_{name}": coef, f"se_{name}": se}
        table |= {"statistic": self.statistics, "pvalue": self.pvalues, "qvalue": self.qvalues}
        table |= {"n_events": self.n_events, "status": self.status}
        if all(isinstance(outcome, tuple) for outcome in self.outcomes):
            return pandas.DataFrame(table, index=pandas.MultiIndex.from_tuples(self.outcomes))
        labels = pandas.Index(self.outcomes, name="outcome", tupleize_cols=False)
        return pandas.DataFrame(table, index=labels)


def _read_outcomes(name: str, values: Any) -> tuple[NDArray[Any], tuple[Any, ...] | None]:
    """A (rows, outcomes) array, and the outcomes' names if they have any."""
    table = named_columns(values)
    if table:
        return stack_columns(table, list(table), name).T, tuple(table.labels)
    read = read_event if name == "events" else lambda v, label: _checks.as_numbers(label, v)
    array = np.empty((0, 0)) if table is not None else read(values, name)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"{name} must have a column for each outcome, but has shape {array.shape}."
        )
    return array, None


def fit_many(
    times: Any,
    events: Any,
    X: Any,
    *,
    hypothesis: Any = None,
    value: ArrayLike = 0,
    scores: str | _scores.Score = "wilcoxon",
    log_time: bool = True,
    names: Sequence[str] | None = None,
    missing: str = "raise",
    tie_correction: bool = True,
    weights: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    offset: Any = None,
    variance: str | Method | None = "auto",
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> ManyResult:
    """Fit and test many right-censored outcomes on one design.

    An outcome that cannot be fitted gets a `status` that says why, and NaN for what is not
    defined. It raises nothing and warns of nothing. A value below a detection limit is
    *left*-censored: negate the logged values, pass ``log_time=False``, and read the
    coefficients with their signs reversed.

    Parameters
    ----------
    times : array_like or data frame
        A row for each subject and a column for each outcome.
    events : array_like, data frame or None
        Of the same shape, true where the value was seen. None means that nothing is censored.
        Columns pair by position, so two tables must have the same names in the same order, or
        names that suggest no other pairing.
    X : array_like, mapping or data frame
        The covariates, which are checked and prepared once.
    hypothesis, value
        What to test in each outcome, as for :meth:`RankAFT.score_test`.
    missing : {"raise", "drop"}
        With "drop", each outcome uses its complete rows. With "raise", a missing covariate is
        an error, and an outcome with a missing value gets the status "missing_values".
    scores, log_time, names, tie_correction, weights, counts, clusters, strata
        As for :class:`RankAFT`.
    offset : array_like or data frame, optional
        A known part of log time, such as the log of a sample's sequencing depth: one value for
        each row, or a table of the shape of `times`. If the values are negated, negate it too.
        A missing value in a table counts as one in that outcome.
    variance, rng
        As for :meth:`RankAFT.fit`.
    n_jobs : int, optional
        Workers, through joblib; -1 is all cores. By default one, or what
        ``joblib.parallel_config`` says, which may be a Dask cluster. It never changes the result.
    progress : bool, default False
        Show a progress bar. Needs the ``progress`` extra.
    """
    options = read_options(
        scores=scores, log_time=log_time, missing=missing, tie_correction=tie_correction
    )
    check_n_jobs(n_jobs)
    responses, outcomes = _read_outcomes("times", times)
    flags = _matching_events(events, responses, outcomes)
    offsets = _offset_table(offset, responses, outcomes)
    design = prepare_design(
        X,
        {"times": np.zeros(len(responses))},
        labelled={"times": times, "events": events, "offset": offset},
        names=names,
        missing=missing,
        weights=weights,
        counts=counts,
        clusters=clusters,
        strata=strata,
        offset=offset if offsets is None else None,
    )
    if log_time:
        _check_some_positive(responses, flags, design)
    null = read_hypothesis(hypothesis, value, design.names, {})
    restrictions, method = (
        (restrict(design, None), restrict(design, null)),
        read_method(variance, len(design.names)),
    )
    batch = Batch(design, options, options.score._bind(design.size), *restrictions, method)
    for caution in thin_design(design, null.matrix):
        warnings.warn(caution, stacklevel=2)
    if design.n_dropped:
        message = f"{design.n_dropped} rows with a missing covariate, weight or label were dropped."
        warnings.warn(message, InferenceWarning, stacklevel=2)

    total = responses.shape[1]
    seeds = np.random.default_rng(rng).integers(0, 2**63, size=(total,))
    responses = np.ascontiguousarray(design.take(responses).T, dtype=float)
    flags = np.ascontiguousarray(design.take(flags).T)
    if offsets is not None:
        offsets = np.ascontiguousarray(design.take(offsets).T, dtype=float)
    rows = map_chunks(
        batch,
        [
            (responses[part], flags[part], None if offsets is None else offsets[part], seeds[part])
            for part in chunk_slices(total, n_jobs, design.columns.size)
        ],
        total=total,
        n_jobs=n_jobs,
        progress=progress,
        description="Outcomes",
    )
    status, coef, se, statistics, pvalues, n_events = map(np.array, zip(*rows, strict=True))
    return ManyResult(
        design.names,
        outcomes or tuple(range(total)),
        coef,
        se,
        statistics,
        len(null.matrix),
        pvalues,
        _benjamini_hochberg(pvalues),
        n_events,
        status,
    )


def _check_some_positive(responses: NDArray[Any], flags: NDArray[Any], design: Design) -> None:
    """A fault of every outcome is one of the call. Rows that are not used do not count."""
    rows = design.take(np.arange(len(responses)))
    wrong = np.zeros(responses.shape, dtype=bool)
    wrong[rows] = ((responses <= 0) & ~np.isnan(flags))[rows]
    if wrong.any(axis=0).all():
        raise ValueError(
            "times must be positive to take logarithms, but every outcome has values that are "
            f"not, the first in {which_rows(wrong[:, 0])}. Correct such rows or leave them out. "
            "If times are already transformed, pass log_time=False."
        )


def _matching_events(
    events: Any, responses: NDArray[Any], outcomes: tuple[Any, ...] | None
) -> NDArray[Any]:
    if events is None:
        return np.ones(responses.shape, dtype=bool)
    flags = _like_times("events", events, responses, outcomes)
    event_flags(flags, "events")
    return flags


def _offset_table(
    offset: Any, responses: NDArray[Any], outcomes: tuple[Any, ...] | None
) -> NDArray[Any] | None:
    """None unless each outcome has an offset of its own."""
    table = named_columns(offset)
    if offset is None or not (table or _checks.as_numbers("offset", offset).shape[1:] > (1,)):
        return None
    if table and len(table.labels) == 1 < responses.shape[1]:
        return None  # a frame of one column serves every outcome
    offsets = _like_times("offset", offset, responses, outcomes)
    if (infinite := np.isinf(offsets).any(axis=1)).any():
        raise ValueError("offset must be finite, but is not " + in_rows(infinite) + ".")
    return offsets


def _like_times(
    name: str, values: Any, responses: NDArray[Any], outcomes: tuple[Any, ...] | None
) -> NDArray[Any]:
    """A table that has a column for each outcome."""
    array, labels = _read_outcomes(name, values)
    if array.shape != responses.shape:
        raise ValueError(
            f"times and {name} must have the same shape, not {responses.shape} and {array.shape}."
        )
    if outcomes and labels and outcomes != labels:
        _check_pairing(name, outcomes, labels)
    return array


def _check_pairing(name: str, times: Sequence[Any], other: Sequence[Any]) -> None:
    """Columns pair by position, which is in doubt only if their names suggest other pairs."""
    left, right = ([str(label).casefold() for label in labels] for labels in (times, other))
    if set(left).isdisjoint(right):
        left, right = _stems(left), _stems(right)
    if left != right and not set(left).isdisjoint(right):
        raise ValueError(
            f"times and {name} must have the same columns in the same order, or unrelated names, "
            f"but have {quoted(times, 4)} and {quoted(other, 4)}. Give {name} the names and order "
            "of times, or pass it as an array to pair the columns by position."
        )


def _stems(names: list[str]) -> list[str]:
    """Without the beginning and the end that all share: os_time and rfs_time become o and rf."""
    for _ in range(2):
        letters = enumerate(zip(*names, strict=False))
        shared = next((k for k, each in letters if len(set(each)) > 1), min(map(len, names)))
        names = [name[shared:][::-1] for name in names]
    return names


def _benjamini_hochberg(pvalues: Floats) -> Floats:
    from scipy.stats import false_discovery_control  # slow to import

    qvalues, tested = pvalues.copy(), ~np.isnan(pvalues)
    if tested.any():
        qvalues[tested] = false_discovery_control(pvalues[tested])
    return qvalues

"""The bootstrap covariance. A resample is a set of counts on the original rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._data.columns.checks import check_count
from ..._equations.protocol import Equation
from ..._estimation.roots import INNER_TOLERANCE, Root, estimate_all
from ..._support.linalg import row_lengths
from ..._support.messages import Option, Phrase
from ..._support.parallel import chunk_slices, map_chunks
from ..._support.typing import Floats
from ..._support.warnings import InferenceWarning
from ..resampling import Resampler
from .method import Variance, unavailable

_SMALL_STRATUM = 10  # rows; resampling within fewer leaves out much of the variance
_STUCK = 0.1  # of the expected standard error: replicates that vary less are held by ties


@dataclass(frozen=True)
class Bootstrap:
    """Settings for the bootstrap covariance.

    Rows are resampled within strata, or whole subjects or clusters if there are any. Clusters that
    span strata, or are alone in theirs, are resampled from one common pool. As Rao and Wu do, it
    draws one cluster fewer than a pool has, and weights them up. Pools of ten clusters or fewer
    are reweighted at random instead, since a resample might compare no cluster with another.

    Parameters
    ----------
    n_resamples : int
        The number of replicates.
    """

    n_resamples: int = 500

    def __post_init__(self) -> None:
        check_count("n_resamples", self.n_resamples, 2)


def _refit(
    equation: Equation,
    resampler: Resampler,
    free: Floats,
    b: Floats,
    seeds: list[np.random.SeedSequence],
) -> list[Floats | None]:
    """The estimate in each resample, or None. They are all sought together."""
    resamples = {}
    for k, seed in enumerate(seeds):
        counts = resampler.draw(np.random.default_rng(seed))
        resample = equation.subset(np.flatnonzero(counts), counts)
        if resample.lack_of_events(free.shape[1]) is None:
            resamples[k] = resample
    estimates: list[Floats | None] = [None] * len(seeds)
    if resamples:
        starts, frees = (np.array([same] * len(resamples)) for same in (b, free))
        roots = estimate_all(list(resamples.values()), starts, frees, INNER_TOLERANCE, warm=True)
        for k, root in zip(resamples, roots, strict=True):
            estimates[k] = root.b if root.convergence.status == "converged" else None
    return estimates


def bootstrap(
    root: Root, settings: Bootstrap, rng: np.random.Generator, n_jobs: int | None, progress: bool
) -> Variance:
    assert root.frame is not None
    equation, total = root.equation, settings.n_resamples
    design, centre, free = equation.design, root.frame.centre, root.frame.free
    # A seed for each replicate makes the result independent of how the work is divided.
    seeds = np.random.SeedSequence(rng.integers(2**63, size=4).tolist()).spawn(total)
    resampler = Resampler(equation)
    replicates = map_chunks(
        partial(_refit, equation, resampler, free, centre),
        [seeds[chunk] for chunk in chunk_slices(total, n_jobs, design.columns.size)],
        total=total,
        n_jobs=n_jobs,
        progress=progress,
        description="Bootstrap",
    )
    moves = np.array([b - centre for b in replicates if b is not None])
    n_failed = total - len(moves)
    failures = (
        f"{n_failed} of {total} bootstrap replicates failed, having no root or an unbounded "
        "coefficient"
    )
    if len(moves) < max(2, total / 2):
        variance = unavailable(f"{failures}.")
    else:
        variance = Variance((moves - moves.mean(axis=0)).T / np.sqrt(len(moves) - 1))
        rough = []
        if n_failed:
            rough.append(f"{failures}. They are left out, so standard errors may be too small.")
        if (
            design.strata
            and design.clusters is None
            and design.size < _SMALL_STRATUM * len(design.stops)
        ):
            rough.append(
                "The strata are too small for rows to be resampled within them. Pass the same "
                "labels as " + Option("clusters") + " too, to resample whole strata."
            )
        if resampler.cramped:
            rough.append(
                "There are too few clusters for the bootstrap, whose standard errors may be far "
                "off. Prefer " + Option("variance", "auto") + "."
            )
        pilot = row_lengths(root.frame.axes)
        if (moves.std(axis=0) < _STUCK * pilot).any():
            rough.append(
                "Ties hold a coefficient at one value in nearly every replicate, so its "
                "standard error is too small; prefer " + Phrase.SCORE_INTERVALS + "."
            )
        variance.cautions += map(InferenceWarning, rough)
    variance.n_failed = n_failed
    return variance

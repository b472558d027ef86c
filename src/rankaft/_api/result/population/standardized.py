"""Survival, restricted means and quantiles for each arm, averaged over one population."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._data.columns.checks import check_choice
from ...._inference.population.standardisation import Kind, Standardisation
from ...._prediction.estimate import Estimate
from ...._prediction.forecast import without_rounding
from ...._prediction.new_rows import read_points
from ...._prediction.predictor import Baselines
from ...._support.messages import listing
from ...._support.typing import Bools, Floats
from .shared import limits, to_response, unseen_events

# A doubt under this share of the interval's half-width costs it less than a point of coverage,
# even if everyone beyond the largest residual failed there at once.
_NEGLIGIBLE = 0.15
_ROUNDING = 1e-12  # of a weighted mean
_FOOTNOTE = "* beyond the end of follow-up, or for some rows beyond the largest residual"
_SCALES = {None: None, "difference": np.ones_like, "ratio": np.reciprocal}


@dataclass(frozen=True, eq=False, repr=False)
class Standardized:
    """What :meth:`RankAFTResult.standardize` returns.

    Each method gives an :class:`Estimate` with a row for each of `values`, and a column for each
    point unless that is a single number. With ``contrast="difference"`` or ``"ratio"`` it has a row
    for each later value against the first.

    A row's survival is held level beyond a censored largest residual. Where that could matter, the
    estimate is marked as extrapolated, and its interval also holds a fall to zero there.
    """

    variable: str
    """The variable that was set."""
    values: tuple[Any, ...]
    """Its values, the first of which is the reference."""
    level: float
    """The confidence level."""
    _work: Standardisation
    _baselines: Baselines

    def __repr__(self) -> str:
        rows = np.count_nonzero(self._work.arms[0].weights)
        source = "of the fit" if self._work.own else "of another sample"
        return f"<Standardized: {self.variable} = {listing(self.values)}; {rows:,} rows {source}>"

    def survival(self, times: ArrayLike, contrast: str | None = None) -> Estimate:
        """The share of the population that survives each of `times`."""
        return self._average("survival", read_points("times", times), contrast)

    def restricted_mean(self, horizon: ArrayLike, contrast: str | None = None) -> Estimate:
        """The population's mean of min(T, `horizon`)."""
        asked = read_points("horizon", horizon)
        if np.isinf(asked).any():
            raise ValueError("horizon must be finite.")
        return self._average("restricted_mean", asked, contrast)

    def quantile(self, q: ArrayLike, contrast: str | None = None) -> Estimate:
        """The time by which a share `q` of the population has failed.

        One that is not reached is NaN and marked, and may still have a lower limit.
        """
        asked, work = read_points("q", q), self._work
        self._check(contrast)
        levels = 1 - asked.ravel()
        responses = work.quantiles(levels)
        # Where it is not reached, the error at the lowest point of the curve still bounds it.
        at = np.minimum(responses, np.finfo(float).max)
        survival, doubt, margin = work.means(
            "survival", at, work.slopes("survival", at), self.level
        )
        estimate = np.where(responses < np.inf, self._time(responses), np.nan)
        doubtful = doubt > _NEGLIGIBLE * margin
        beyond = doubtful | ~(estimate <= self._ends)
        if contrast is None:
            # On the arcsine scale, where the binomial error of a share does not depend on it.
            share, angle = np.clip(survival, levels, 1 - _ROUNDING), np.arcsin(np.sqrt(levels))
            turn = margin / (2 * np.sqrt(share * (1 - share)))
            turn = np.where(margin > _ROUNDING, turn, np.inf)
            early, late = (np.sin(np.clip(angle + t, 0, np.pi / 2)) ** 2 for t in (turn, -turn))
            lower = work.quantiles(early)
            if doubtful.any():
                lower = np.where(doubtful, work.quantiles(early, doubting=True), lower)
            upper = np.where(late > 0, work.quantiles(late), np.inf)
            return self._table(
                (estimate, *self._time(np.array([lower, upper]))), beyond, "q", asked
            )
        # One window for all arms, so that its noise cancels where their curves have one shape.
        window = np.minimum(margin.mean(axis=0), 0.9 * np.minimum(levels, 1 - levels))
        with np.errstate(all="ignore"):
            before, after = work.quantiles(levels + window), work.quantiles(levels - window)
            open_ended = after == np.inf
            after = np.where(open_ended, 2 * responses - before, after)
            sparsity = np.maximum(after - before, _ROUNDING) / (2 * window)
            slopes = work.slopes_of_quantiles(levels) / sparsity[..., None]
            rates = sparsity * estimate ** (self._log_time - (contrast == "ratio"))
            margin = work.means("survival", at, slopes, self.level, lambda _: rates).margin
        least = self._time(work.quantiles(levels, doubting=True)) if doubtful.any() else estimate
        # Arms that share their strata keep their ratio, however far out their quantiles lie.
        shared = all((arm.stratum == work.arms[0].stratum).all() for arm in work.arms)
        if shared and contrast == ("ratio" if self._log_time else "difference"):
            open_ended[:] = False
        most, beyond = np.where(open_ended, np.inf, estimate), beyond | open_ended
        found, marked = _contrast(estimate, margin, least, estimate, most, contrast)
        return self._table(found, marked | beyond[1:] | beyond[:1], "q", asked, contrast)

    def _average(self, kind: Kind, asked: Floats, contrast: str | None) -> Estimate:
        self._check(contrast)
        work, points = self._work, np.tile(asked.ravel(), (len(self.values), 1))
        at, given = to_response(points, self._log_time), self._time(np.array(work.arms[0].given))
        with np.errstate(all="ignore"):
            means = work.means(kind, at, work.slopes(kind, at), self.level, _SCALES[contrast])
        (estimate, doubt, margin), beyond = means, points > self._ends
        low, high = (0, 1) if kind == "survival" else (np.minimum(given, points), points)
        estimate = np.where(
            estimate >= high - _ROUNDING * np.abs(high), high, np.maximum(estimate, low)
        )
        # No variance shows the events that might have come before the first, or after the last.
        first, last = np.minimum(unseen_events(self.level) * self._grains, 1)
        # On a scale with no start one could be infinitely early, so it counts only if none came.
        unseen = (points > given) & (np.isfinite(low) | (estimate == high))
        floor = np.where(unseen, high - first * (high - low), high)
        most = np.where((estimate == 0) & (kind == "survival"), last, estimate)
        header = "time" if kind == "survival" else "horizon"
        if contrast is not None:
            least = np.where(estimate == high, floor, estimate)
            worst = np.maximum(least - doubt, low)
            found, marked = _contrast(estimate, margin, worst, least, most, contrast)
            if kind == "survival" and contrast == "difference":
                found = found.clip(-1, 1)
            return self._table(found, marked | beyond[1:] | beyond[:1], header, asked, contrast)
        if kind == "survival":  # on the scale of log(−log S), as for one row
            with np.errstate(all="ignore"):
                ends = limits(-np.log(estimate), margin / estimate, 0, np.inf)
            upper, lower = np.exp(np.negative(ends))
        else:
            lower, upper = limits(estimate, margin, low, high)
        doubtful = doubt > _NEGLIGIBLE * margin
        lower = np.maximum(np.minimum(lower, floor) - doubt * doubtful, low)
        return self._table(
            (estimate, lower, np.maximum(upper, most)), doubtful | beyond, header, asked
        )

    def _table(
        self,
        found: Iterable[Floats],
        beyond: Bools,
        header: str,
        asked: Floats,
        contrast: str | None = None,
    ) -> Estimate:
        estimate, lower, upper = (values if asked.ndim else values[:, 0] for values in found)
        first, *later = labels = list(self.values)
        if contrast is not None:
            labels = [f"{value} {'/' if contrast == 'ratio' else '-'} {first}" for value in later]
        return Estimate(
            estimate,
            lower,
            upper,
            self.level,
            _beyond=beyond if asked.ndim else beyond[:, 0],
            _points=(header, asked.ravel()),
            _rows=(self.variable, labels),
            _footnote=_FOOTNOTE,
        )

    def _check(self, contrast: str | None) -> None:
        if contrast is not None:
            check_choice("contrast", contrast, ("difference", "ratio"))
            if len(self.values) < 2:
                raise ValueError(f"A contrast needs two or more values of {self.variable!r}.")

    @property
    def _log_time(self) -> bool:
        return self._work.arms[0].log_time

    def _time(self, responses: Floats) -> Floats:
        with np.errstate(all="ignore"):
            times = np.exp(responses) if self._log_time else responses
            return without_rounding(times, self._baselines.unit)

    @cached_property
    def _ends(self) -> Floats:
        """Of follow-up, in the strata that each arm draws on; (arms, 1)."""
        ends = self._baselines.ends
        return np.array([[max(ends[g.stratum] for g in groups)] for groups in self._work.groups])

    @cached_property
    def _grains(self) -> Floats:
        """The most that a first and a last event take from each arm's survival; (2, arms, 1)."""
        grains = np.zeros((2, len(self.values), 1))
        for arm, groups in enumerate(self._work.groups):
            for group in groups:
                last = group.hazard.survival[group.hazard.survival > 0][-1]
                steps = group.weights.sum() * np.array([group.hazard.grain, last])
                grains[:, arm, 0] = np.maximum(grains[:, arm, 0], steps)
        return grains


def _contrast(
    estimate: Floats, margin: Floats, worst: Floats, least: Floats, most: Floats, contrast: str
) -> tuple[Floats, Bools]:
    """Later arms against the first: the estimates and limits, and which of them are in doubt.

    Apart from the `margin`, each arm lies from `least` to `most`, or with its doubt from `worst`.
    """
    if contrast == "ratio" and (estimate < 0).any():
        raise ValueError('A ratio has no meaning for negative times. Ask for the "difference".')

    def compared(later: Floats, first: Floats) -> Floats:
        return np.log(later[1:] / first[:1]) if contrast == "ratio" else later[1:] - first[:1]

    with np.errstate(all="ignore"):
        centre = compared(estimate, estimate)
        lower, upper = compared(least, most), compared(most, least)
        lowest, highest = compared(worst, most), compared(most, worst)
        doubtful = np.maximum(lower - lowest, highest - upper) > _NEGLIGIBLE * margin
        lower = np.fmax(np.where(doubtful, lowest, lower) - margin, -np.inf)
        upper = np.fmin(np.where(doubtful, highest, upper) + margin, np.inf)
        found = np.array([centre, lower, upper])
        return np.exp(found) if contrast == "ratio" else found, doubtful | np.isnan(centre)

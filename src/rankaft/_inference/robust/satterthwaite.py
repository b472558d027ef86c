"""Effective degrees of freedom of the corrected robust variance, in the working linear model.

For q contrasts, let G(c, d) be the q × q covariance of the corrected influences of units c and d,
scaled so that Σ G(c, c) = I. A Wishart law has the same total variance as the estimated
covariance if it has q(q + 1) / Σ [tr G(c, d)² + (tr G(c, d))²] degrees of freedom. For q = 1
that is Satterthwaite's rule, and for more it is Pustejovsky and Tipton's (2018).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.linalg import inverse_root
from ..._support.typing import Floats
from .leverage import Leverage

# Above this, the covariances between units are approximated. The t quantile is then within 1.3%
# of the normal's, so an error of a tenth in the degrees of freedom is nothing.
_PLENTY = 100
# The same holds where their exact sum would take more multiplications than this for each row.
_MOST_PRODUCTS = 200_000
_BLOCK = 2**18  # values held at once, when there are many contrasts
_MOST_INTERCEPTS = 2**24  # values, for the strata's columns in the exact sum


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Contrasts are rows that multiply the whitened Ψₙ of `leverage`."""

    leverage: Leverage

    @cached_property
    def _corrected(self) -> Floats:
        """(k, rows): what each row's residual is multiplied by in the corrected influence."""
        leverage = self.leverage
        units = leverage.units
        corrected = leverage.z / units.spread(np.sqrt(leverage.left))
        for batch in leverage.heavy:
            for place, rows in enumerate(map(units.rows, batch.units.tolist())):
                corrected[:, rows] = batch.times(leverage.z[:, rows], place)
        if leverage.noise is not None:
            corrected *= leverage.noise
        return corrected

    def each(self, contrasts: Floats) -> Floats:
        """For each contrast by itself; infinite for one that is zero."""
        contrasts = contrasts / np.abs(contrasts).max(axis=1, keepdims=True, initial=1e-300)
        leverage, df = self.leverage, self.roughly(contrasts)
        if self._affordable(1):
            few, width = np.flatnonzero(df < _PLENTY), len(leverage.z) + self._n_strata
            step = max(_BLOCK // (width * max(len(leverage.left), width)), 1)
            for start in range(0, len(few), step):
                chosen = few[start : start + step]
                df[chosen] = self._each_exactly(contrasts[chosen])
        return df

    def roughly(self, contrasts: Floats) -> Floats:
        """`each`, with the covariances between units approximated."""
        leverage, df = self.leverage, np.full(len(contrasts), np.inf)
        units, step = leverage.units, max(_BLOCK // leverage.z.shape[1], 1)
        moving = np.flatnonzero(contrasts.any(axis=1))
        for start in range(0, len(moving), step):
            chosen = moving[start : start + step]
            parts = contrasts[chosen] @ self.leverage.noisy_z
            parts = units.sum(np.square(parts, out=parts))
            parts /= units.total(parts)[:, None]
            df[chosen] = 1 / self._with_covariances(parts * parts, parts)
        return df

    def joint(self, contrasts: Floats) -> float:
        if len(contrasts) == 1:
            return float(self.each(contrasts)[0])
        df, q = self.jointly_roughly(contrasts), len(contrasts)
        if df < _PLENTY + q and self._affordable(q):
            return self._joint_exactly(self.leverage.standardize(contrasts)[0])
        return df

    def jointly_roughly(self, contrasts: Floats) -> float:
        contrasts, parts, traces = self.leverage.standardize(contrasts)
        units, q = self.leverage.units, len(contrasts)
        squares = traces**2
        if units.starts is not None:
            squares = np.sum([np.square(units.sum(parts * x)).sum(axis=0) for x in parts], axis=0)
        return q * (q + 1) / 2 / float(self._with_covariances((squares + traces**2) / 2, traces, q))

    def _with_covariances(self, own: Floats, traces: Floats, q: int = 1) -> Floats:
        """The sum over all pairs of units, from the terms with c = d.

        I - H is a projection, so if the units are alike, each one's covariances add the same
        multiple of its own term. Cauchy and Schwarz bound them where one unit dominates.
        """
        bound = own + traces * (q - traces) * ((q + 1) / 2)
        return self.leverage.units.total(np.minimum(own / self.leverage.left, bound))

    @cached_property
    def _regressors(self) -> Floats:
        """The working model's orthonormal columns, intercepts included, in rows."""
        leverage = self.leverage
        intercepts = leverage.intercept[None]
        if leverage.stratum is not None:
            intercepts = intercepts * (leverage.stratum == np.arange(self._n_strata)[:, None])
        return np.vstack([leverage.z, intercepts])

    @cached_property
    def _n_strata(self) -> int:
        stratum = self.leverage.stratum
        return 1 if stratum is None else int(stratum.max()) + 1

    def _affordable(self, q: int) -> bool:
        k, n_rows = self.leverage.z.shape
        width = q * (k + self._n_strata)
        return width**2 <= _MOST_PRODUCTS and q * self._n_strata * n_rows <= _MOST_INTERCEPTS

    def _each_exactly(self, contrasts: Floats) -> Floats:
        """G(c, d) = [c = d] D(c) - F(c) F(d)ᵀ, so the sum needs no matrix of units by units.

        What one unit decides alone counts as one degree of freedom.
        """
        units, loads = self.leverage.units, contrasts @ self._corrected
        fitted = units.cross(loads, self._regressors)  # F
        taken = np.einsum("mac,mac->mc", fitted, fitted)
        own, lost = units.sum(loads * loads) - taken, np.square(contrasts @ self.leverage.lost)
        squares = np.square(units.gram(fitted)).sum(axis=(1, 2)) + np.square(lost).sum(axis=1)
        squares += units.total(own * own - taken * taken)
        return np.maximum((units.total(own) + lost.sum(axis=1)) ** 2 / squares, 1)

    def _joint_exactly(self, contrasts: Floats) -> float:
        """The same sum in blocks of q × q."""
        units, loads = self.leverage.units, contrasts @ self._corrected
        own, fitted = units.cross(loads, loads), units.cross(loads, self._regressors)
        taken = np.einsum("sac,tac->stc", fitted, fitted)
        own -= taken
        lost = contrasts @ self.leverage.lost
        whitener = inverse_root(units.total(own) + lost @ lost.T)
        q, width = len(whitener), fitted.shape[1]
        fitted = (whitener @ fitted.reshape(len(fitted), -1)).reshape(q * width, -1)
        products = units.gram(fitted).reshape(q, width, q, width)
        total = float(np.vdot(products, products + products.transpose(2, 1, 0, 3)))
        for sign, blocks in (1, own), (-1, taken):
            half = (whitener @ blocks.reshape(len(blocks), -1)).reshape(q, len(blocks), -1)
            g = whitener @ half
            total += sign * float(units.total(np.einsum("stc,stc->c", g, g) + g.trace() ** 2))
        total += 2 * np.square(np.square(whitener @ lost).sum(axis=0)).sum()
        return max(q * (q + 1) / float(total), 1.0)

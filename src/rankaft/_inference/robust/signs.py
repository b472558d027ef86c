"""A robust score test whose law comes from the influences that were seen.

Hotelling's law takes them to be normal. Ranks have lighter tails, so where some units have much
leverage, as under a spline, it makes a 5% test reject about 2% of the time.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..._estimation.roots import Root
from ..._support.linalg import whiten
from ..._support.typing import Floats
from ..sampling import influence_in_pairs
from .spare_units import TooFewUnitsError
from .units import Units

_LEAST_SPARE = 1  # effective units beyond the number tested; with fewer, any sample looks alike
_LEAST_UNITS = 6  # the signs of fewer all agree more than one time in twenty


def self_normalised_score(root: Root, tested: Floats, left: Floats) -> Floats | None:
    """As `whitened_score`. `left` is the share of each unit's variance that the fit leaves.

    With u for the units' influences, T = Sᵀ(Σuuᵀ)⁻¹S. If their signs were drawn anew, T would
    have the mean q and the variance 2(q - Σh²), where h is each unit's leverage in Σuuᵀ. T/m
    is referred to the law Beta(q/2, (m - q)/2) that has those moments.
    """
    equation, frame, projection, q = root.equation, root.frame, tested.T, tested.shape[1]
    centre = root.b if frame is None else frame.centre
    survey = equation.survey(centre[None])
    if frame is not None:
        projection = (
            projection - projection @ survey.variance[0] @ frame.whitener.T @ frame.whitener
        )
    units = Units.of(equation.design)
    influence = projection @ influence_in_pairs(equation, centre)
    totals = units.totals_of_influence(equation.design, influence)
    totals /= np.sqrt(left)
    variance, scale = units.gram(totals), projection**2 @ survey.gross_variance[0].diagonal()
    whitened = whiten(projection @ survey.psi[0], variance, scale)
    if whitened is None or not (statistic := float(whitened.dot(whitened))):
        return whitened
    leverages = np.einsum("sc,sc->c", totals, np.linalg.solve(variance, totals))
    size = q * (q + 2) / float(units.total(leverages**2)) - 2
    if size < q + _LEAST_SPARE or units.total(np.ones(len(leverages))) < _LEAST_UNITS:
        raise TooFewUnitsError
    pvalue = special.betaincc(q / 2, (size - q) / 2, min(statistic / size, 1))
    return whitened * math.sqrt(special.chdtri(q, max(pvalue, 1e-300)) / statistic)

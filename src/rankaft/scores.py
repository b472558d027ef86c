"""Score functions a(u), which turn ranks into the terms of the estimating function.

Every score enters through its integral A, as the exact γ and Γ of the paper's section 4.
Pass one as ``scores=``, or by name: ``"wilcoxon"``, ``"logrank"``, ``"normal"``,
``"cauchy"``, ``"gehan"`` or ``"adaptive"``.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ._data.columns import checks as _checks
from ._equations.scores import mixed as _mixed_score
from ._equations.scores import table as _score_table
from ._support.typing import Floats as _Floats

__all__ = [
    "Adaptive",
    "Cauchy",
    "Custom",
    "Gehan",
    "GeneralizedF",
    "LogRank",
    "Normal",
    "Score",
    "Wilcoxon",
    "WinsorizedNormal",
    "from_distribution",
]


class Score:
    """The type of every score. To define your own, use :class:`Custom`."""

    # Whether a(u) is infinite at 0 and at 1, and so needs the paper's shift.
    _unbounded = (False, False)

    def _score(self, u: _Floats) -> _Floats:
        raise TypeError("Score is only a base class. To define a score, use Custom.")

    def _integral(self, u: _Floats) -> _Floats:
        return self._score(u)

    def _bind(self, n: int) -> _score_table.BoundScore:
        return _tabulate(self, n if any(self._unbounded) else 0)


@functools.lru_cache(maxsize=64)
def _tabulate(score: Score, n: int) -> _score_table.BoundScore:
    # An unbounded score is read on n/(n + 1) of its range, away from its infinite ends.
    low, high = score._unbounded
    stretch = n / (n + 1) if low or high else 1.0
    shift = (1 - stretch) * low / (1 + high)
    tail = _score_table.tail_from_integral(
        lambda u: score._integral(np.minimum(shift + stretch * u, 1)) / stretch
    )
    return _score_table.bind(tail, float(score._score(np.array([shift + stretch]))[0]))


@dataclass(frozen=True)
class Wilcoxon(Score):
    """a(u) = u. Best for logistic errors, good for most, and robust. The default."""

    def _bind(self, n: int) -> _score_table.BoundScore:
        return _score_table.WILCOXON


@dataclass(frozen=True)
class Gehan(Score):
    """The estimator of Fygenson and Ritov, whose log-rank weight is the share at risk.

    It minimises a convex loss, so its estimating function is monotone. It has no a(u), and
    its imputed ranks sum to zero.
    """

    def _bind(self, n: int) -> _score_table.BoundScore:
        return _score_table.GEHAN


@dataclass(frozen=True)
class LogRank(Score):
    """a(u) = −1 − log(1 − nu/(n + 1)). Best for extreme value errors, that is, Weibull times."""

    _unbounded = (False, True)

    def _score(self, u: _Floats) -> _Floats:
        return -1 - np.log1p(-u)

    def _integral(self, u: _Floats) -> _Floats:
        return special.xlog1py(1 - u, -u)


@dataclass(frozen=True)
class Normal(Score):
    """a(u) = Φ⁻¹((nu + ½)/(n + 1)). Best for normal errors, that is, log-normal times."""

    _unbounded = (True, True)

    def _score(self, u: _Floats) -> _Floats:
        return special.ndtri(u)

    def _integral(self, u: _Floats) -> _Floats:
        return -np.exp(-(special.ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class WinsorizedNormal(Score):
    """a(u) = Φ⁻¹(u), held constant below `alpha` and above 1 − `alpha`.

    Parameters
    ----------
    alpha : float
        The share of each tail that is flattened, between 0 and ½.
    """

    alpha: float = 0.05

    def __post_init__(self) -> None:
        _checks.check_between("alpha", self.alpha, 1e-15, 0.5)

    def _score(self, u: _Floats) -> _Floats:
        return special.ndtri(np.clip(u, self.alpha, 1 - self.alpha))

    def _integral(self, u: _Floats) -> _Floats:
        inner = np.clip(u, self.alpha, 1 - self.alpha)
        return Normal()._integral(inner) + (u - inner) * self._score(u)


@dataclass(frozen=True)
class GeneralizedF(Score):
    """The best score when the error is the log of an F(2 `m1`, 2 `m2`) variable.

    It rises from −`m1` to `m2`. (1, 1) gives the Wilcoxon fit, (1, large) nears the log-rank
    score, and (large, large) the normal.

    Parameters
    ----------
    m1, m2 : float
        Half the degrees of freedom, between 0.01 and 100,000. A small `m1` means a long left
        tail, and a small `m2` a long right tail.
    """

    m1: float
    m2: float

    def __post_init__(self) -> None:
        _checks.check_between("m1", self.m1, 0.01, 1e5)
        _checks.check_between("m2", self.m2, 0.01, 1e5)

    def _score(self, u: _Floats) -> _Floats:
        return (self.m1 + self.m2) * special.betaincinv(self.m1, self.m2, u) - self.m1

    def _integral(self, u: _Floats) -> _Floats:
        # A = -B^m1 (1 - B)^m2 / Beta(m1, m2) at the beta quantile B. Working with the smaller
        # of B and 1 - B keeps its digits.
        left = u < special.betainc(self.m1, self.m2, 0.5)
        near, far = np.where(left, self.m1, self.m2), np.where(left, self.m2, self.m1)
        small = special.betaincinv(near, far, np.where(left, u, 1 - u))
        logarithm = special.xlogy(near, small) + special.xlog1py(far, -small)
        return -np.exp(logarithm - special.betaln(self.m1, self.m2))


@dataclass(frozen=True)
class Cauchy(Score):
    """a(u) = −sin 2πu. Best for Cauchy errors: extreme residuals count for nothing.

    The score is not monotone, so Ψₙ has other roots far away. The fit starts from the
    Wilcoxon estimate.
    """

    def _score(self, u: _Floats) -> _Floats:
        return -np.sin(2 * np.pi * u)

    def _integral(self, u: _Floats) -> _Floats:
        return -(np.sin(np.pi * u) ** 2) / np.pi


@dataclass(frozen=True)
class Adaptive(Score):
    """A score chosen from the data, for when the law of the errors is unknown.

    It is the mixture of u, −log(1 − 0.99u) and log(0.01 + 0.99u), with no negative part, that
    is most efficient for the residuals of a Wilcoxon fit. It is chosen once, when the model is
    made, and the summary gives its shares. With under 30 events, or under 10 in the average
    stratum, it is Wilcoxon's. Interval-censored and rounded times are refused.
    """

    def _bind(self, n: int) -> _score_table.BoundScore:
        return _score_table.WILCOXON  # for the first fit


@dataclass(frozen=True, repr=False)
class _Mixture(Score):
    """What `Adaptive` chose."""

    shares: tuple[float, ...]

    def __repr__(self) -> str:
        parts = zip(self.shares, _mixed_score.NAMES, strict=True)
        return f"Adaptive ({' + '.join(f'{share:.0%} {name}' for share, name in parts if share)})"

    def _bind(self, n: int) -> _score_table.BoundScore:
        return _mixed_score.bind_mixture(self.shares)


class Custom(Score):
    """A score of your own.

    The functions are called only here, to build a table, so lambdas can be pickled and the
    fit never calls Python for a row. A falling score gives the same fit as its negative.

    Parameters
    ----------
    a : callable
        The score, finite on [0, 1]. It may take arrays or single numbers.
    A : callable, optional
        An integral of `a`, which is checked against it. By default `a` is integrated
        numerically.

    Examples
    --------
    >>> import numpy as np
    >>> from rankaft.scores import Custom
    >>> sign_score = Custom(lambda u: np.sign(u - 0.5))
    """

    def __init__(self, a: Callable[[Any], Any], A: Callable[[Any], Any] | None = None) -> None:
        score = _guarded("a", a)
        at_one = float(score(np.array([0.0, 1.0]))[1])
        tail = _score_table.tail_from_score(score)
        if A is not None:
            numerical, tail = tail, _score_table.tail_from_integral(_guarded("A", A))
            s = np.linspace(0, 1, 1001)
            gap = np.abs(tail(s) - numerical(s))
            if gap.max() > 1e-7 * np.abs(numerical(s)).max():
                raise ValueError(
                    f"A must be an integral of a, but A(1) - A(u) is off by {gap.max():.3g} at "
                    f"u = {1 - s[gap.argmax()]:.3g}. Correct A, or leave it out to have a "
                    "integrated numerically."
                )
        self._bound = _score_table.bind(tail, at_one)
        self._name = getattr(a, "__name__", "a")

    def __repr__(self) -> str:
        return f"Custom({self._name})"

    def _bind(self, n: int) -> _score_table.BoundScore:
        return self._bound


def _guarded(name: str, function: Any) -> _score_table.Function:
    """`function` on arrays, refusing values that are not finite."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of u, but is {function!r:.60}.")

    def at(u: float) -> float:
        try:
            return float(function(u))
        except (ArithmeticError, ValueError):
            return np.nan

    def on_array(u: _Floats) -> _Floats:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(function(u.copy()), dtype=float)
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.shape != u.shape:
                values = np.array([at(point) for point in u.tolist()])
        if not np.isfinite(values).all():
            raise ValueError(
                f"{name} must be finite on [0, 1], but is not at u = "
                f"{u[~np.isfinite(values)][0]:g}. Bound it, for example by clipping u to "
                "[0.001, 0.999], or use from_distribution, which shifts an unbounded score."
            )
        return values

    return on_array


class _OfDistribution(Score):
    def __init__(self, dist: Any) -> None:
        self._dist = dist
        self._unbounded = (self._grows(0.0), self._grows(1.0))
        self._bind(100)  # so that an unusable distribution is refused at once

    def __repr__(self) -> str:
        return f"from_distribution({getattr(getattr(self._dist, 'dist', self._dist), 'name', '')})"

    def _integral(self, u: _Floats) -> _Floats:
        def negative_density(u: _Floats) -> _Floats:
            x = (self._dist.ppf if hasattr(self._dist, "ppf") else self._dist.icdf)(u)
            return np.where(np.isinf(x), 0, -self._dist.pdf(x))

        return _guarded("The density of dist at its quantile u", negative_density)(u)

    def _score(self, u: _Floats) -> _Floats:
        step = np.where(u < 1, 1e-3 * (1 - u), 1e-10)
        below, above = u - step, np.minimum(u + step, 1)
        return (self._integral(above) - self._integral(below)) / (above - below)

    def _grows(self, end: float) -> bool:
        """Whether the score is still growing, rather than settling, close to `end`."""
        u = np.abs(end - 2.0 ** -np.array([16, 26, 36]))
        slopes = np.abs((self._integral(u) - self._integral(np.array([end]))) / (u - end))
        first, second = np.diff(slopes)
        return bool(second > 0.5 * abs(first) and second > 1e-3 * slopes[0])


def from_distribution(dist: Any) -> Score:
    """The best score for errors with density f: a(u) = −f′(F⁻¹(u)) / f(F⁻¹(u)).

    Where that is infinite at an end, u is shifted as for the log-rank and normal scores.

    Parameters
    ----------
    dist : scipy.stats continuous distribution
        The law of the error, which is on the scale of *log* time. Its location and scale
        do not matter.

    Examples
    --------
    >>> from scipy import stats
    >>> from rankaft.scores import from_distribution
    >>> from_distribution(stats.t(3))
    from_distribution(t)
    """
    if not (hasattr(dist, "pdf") and (hasattr(dist, "ppf") or hasattr(dist, "icdf"))):
        raise TypeError(f"dist must be a continuous scipy.stats distribution, not {dist!r:.60}.")
    if getattr(dist, "numargs", 0):
        raise TypeError(f"dist needs its shape parameters, as in {dist.name}({dist.shapes}).")
    return _OfDistribution(dist)


_BY_NAME = {
    "wilcoxon": Wilcoxon(),
    "logrank": LogRank(),
    "normal": Normal(),
    "cauchy": Cauchy(),
    "gehan": Gehan(),
    "adaptive": Adaptive(),
}


def _resolve(scores: object) -> Score:
    if isinstance(scores, Score):
        return scores
    if isinstance(scores, str):
        _checks.check_choice("scores", scores.lower(), tuple(_BY_NAME))
        return _BY_NAME[scores.lower()]
    raise TypeError(
        f"scores must be a name or an object such as rankaft.scores.Normal(), but is "
        f"{scores!r:.60}. Wrap a function of your own in rankaft.scores.Custom."
    )


def _describe(score: Score) -> str:
    return repr(score).removesuffix("()")

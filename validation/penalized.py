"""Penalised fits against the exact linear programme, and their predictions against Coxnet's."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import rankaft
from validation.report import table

Data = tuple[np.ndarray, np.ndarray, np.ndarray]


def draw(
    n: int, p: int, rng: Any = 0, *, shared: float = 0, censor_at: float = 1.5, step: float = 0
) -> Data:
    """Log-normal times on up to ten of p normal columns, about 30% censored.

    `shared` weighs three factors that all columns load on, as genes do. Log times are rounded to
    multiples of `step`.
    """
    rng = np.random.default_rng(rng)
    X = rng.standard_normal((n, p))
    if shared:
        X += shared * rng.standard_normal((n, 3)) @ rng.standard_normal((3, p))
    active = np.linspace(0, p - 1, min(p, 10)).astype(int)
    failure = X[:, active] @ (0.5 * (-1.0) ** np.arange(len(active))) + rng.standard_normal(n)
    censoring = rng.normal(censor_at, 2, n)
    y = np.minimum(failure, censoring)
    return np.exp(np.round(y / step) * step if step else y), failure <= censoring, X


def scaled(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def objective(
    data: Data, coef: np.ndarray, alpha: float, l1_ratio: float = 1, factors: Any = 1
) -> float:
    """The objective as it is defined, pair by pair, for `coef` in the units of X."""
    time, event, X = data
    e, beta = np.log(time) - X @ coef, coef * X.std(axis=0, ddof=1)
    loss = np.maximum(e[None, :] - e[event, None], 0).sum() / len(e) ** 2
    return loss + alpha * np.sum(factors * (l1_ratio * np.abs(beta) + (1 - l1_ratio) * beta**2 / 2))


def least_objective(data: Data, alpha: float, factors: Any = 1) -> float:
    """The lasso's exact minimum, from the dual: a share in [0, 1] for each pair."""
    time, event, X = data
    n, p = X.shape
    lower, upper = np.nonzero(event[:, None] & ~np.eye(n, dtype=bool))
    y, Z = np.log(time), scaled(X)
    # The variables are the pairs' shares, their sum in each row, and each column's pull.
    rows = sparse.identity(n, format="csc")
    pairs = rows[:, upper] - rows[:, lower]
    equations = sparse.bmat([[pairs, -rows, None], [None, Z.T, -sparse.identity(p)]])
    holds = n**2 * alpha * np.broadcast_to(factors, p)
    solution = linprog(
        np.concatenate([np.zeros(len(lower)), -y, np.zeros(p)]),
        A_eq=equations,
        b_eq=np.zeros(n + p),
        bounds=[(0, 1)] * len(lower) + [(None, None)] * n + [(-hold, hold) for hold in holds],
    )
    return -solution.fun / n**2


def _binary(rng: int) -> Data:
    time, event, X = draw(40, 60, rng, step=0.5)
    X = (X > 1.2).astype(float)
    return time, event, X[:, X.any(axis=0)]


def _nearly_collinear(rng: int) -> Data:
    time, event, X = draw(50, 8, rng)
    X[:, :3] = np.vander(60 + 10 * X[:, 0], 4)[:, :3]
    return time, event, X


def _heavy_tails(rng: int) -> Data:
    time, event, X = draw(40, 30, rng)
    noise = np.random.default_rng(rng + 1).standard_cauchy((40, 31))
    return time * np.exp(noise[:, 0].clip(-200, 200)), event, X + noise[:, 1:]


# Each design, and how many of its first columns are unpenalised.
DESIGNS: dict[str, tuple[Callable[[int], Data], int]] = {
    "60 × 10": (lambda rng: draw(60, 10, rng), 0),
    "40 × 100": (lambda rng: draw(40, 100, rng), 0),
    "40 × 100, correlated": (lambda rng: draw(40, 100, rng, shared=1.5), 0),
    "60 × 40, 75% censored": (lambda rng: draw(60, 40, rng, censor_at=-1.8), 0),
    "40 × 60, about 7 distinct times": (lambda rng: draw(40, 60, rng, step=1), 0),
    "40 × 60, rare binary columns, tied times": (_binary, 0),
    "40 × 60, 3 unpenalised, tied times": (lambda rng: draw(40, 60, rng, step=0.5), 3),
    "50 × 8, with a raw cubic unpenalised": (_nearly_collinear, 3),
    "40 × 30, Cauchy errors and columns": (_heavy_tails, 0),
}


def against_the_linear_programme(replicates: int = 10) -> dict[str, Any]:
    rows = []
    for name, (design, n_free) in DESIGNS.items():
        excess, failed = [], 0
        for data in map(design, range(replicates)):
            factors = (np.arange(data[2].shape[1]) >= n_free).astype(float)
            path = rankaft.penalized_path(*data, penalty_factor=factors, alpha_min_ratio=1e-3)
            failed += np.count_nonzero(~path.converged)
            for alpha, coef in zip(path.alphas[::7], path.coef[::7], strict=True):
                least = least_objective(data, alpha, factors)
                excess.append(objective(data, coef, alpha, 1, factors) / least - 1)
        rows.append([name, f"{np.median(excess):.3%}", f"{max(excess):.3%}", failed])
    header = ["design", "median excess", "worst excess", "steps not converged"]
    return {"penalized-exact": table(header, rows)}


def _coxnet(X: np.ndarray, y: np.ndarray, l1_ratio: float, folds: np.ndarray) -> np.ndarray:
    """Its coefficients at the alpha with the best mean concordance in the folds."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.metrics import concordance_index_censored

    options = {"l1_ratio": l1_ratio, "n_alphas": 50, "alpha_min_ratio": 0.05 * l1_ratio}
    whole = CoxnetSurvivalAnalysis(**options).fit(X, y)
    totals = np.zeros(len(whole.alphas_))
    for held_out in (folds == fold for fold in np.unique(folds)):
        part = CoxnetSurvivalAnalysis(l1_ratio=l1_ratio, alphas=whole.alphas_)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "all coefficients are zero")
            part.fit(X[~held_out], y[~held_out])
        outcome = [y[field][held_out] for field in y.dtype.names]
        for k, alpha in enumerate(whole.alphas_):
            totals[k] += concordance_index_censored(*outcome, part.predict(X[held_out], alpha))[0]
    return whole.coef_[:, totals.argmax()]


def _risk_scores(X: np.ndarray, y: np.ndarray, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """For each penalty, the coefficients of rankaft's risk score and then of Coxnet's."""
    from sklearn.model_selection import StratifiedKFold

    event, time = (y[field] for field in y.dtype.names)
    folds = np.empty(len(y), dtype=int)
    splits = StratifiedKFold(5, shuffle=True, random_state=seed).split(X, event)
    for fold, (_, held_out) in enumerate(splits):
        folds[held_out] = fold
    for l1_ratio in 1, 0.5, 0.05:
        name = f"`l1_ratio={l1_ratio}`"
        yield name, -rankaft.penalized_path(time, event, X, l1_ratio=l1_ratio, cv=folds).coef_at()
        yield name, _coxnet(X, y, l1_ratio, folds)


def against_coxnet(repeats: int = 5) -> dict[str, Any]:
    try:
        import sksurv
        from sklearn.model_selection import RepeatedStratifiedKFold
        from sksurv.datasets import load_breast_cancer
        from sksurv.metrics import concordance_index_censored
    except ImportError:
        return {"penalized-coxnet": "Not installed, so not compared: scikit-survival."}
    frame, y = load_breast_cancer()
    X = frame.filter(regex=r"^X\d").to_numpy()
    event, time = (y[field] for field in y.dtype.names)
    found: dict[str, list[tuple[float, int]]] = {}
    splits = RepeatedStratifiedKFold(n_splits=5, n_repeats=repeats, random_state=0).split(X, event)
    for seed, (train, test) in enumerate(splits):
        Z = (X - X[train].mean(axis=0)) / X[train].std(axis=0, ddof=1)
        for name, coef in _risk_scores(Z[train], y[train], seed):
            concordance = concordance_index_censored(event[test], time[test], Z[test] @ coef)[0]
            found.setdefault(name, []).append((concordance, np.count_nonzero(coef)))
    rows = []
    for name, values in found.items():
        ours, theirs = np.array(values[::2]), np.array(values[1::2])
        lead = ours[:, 0] - theirs[:, 0]
        # The splits share rows; Nadeau and Bengio's term for that is the test share, 1/4.
        se = lead.std(ddof=1) * np.sqrt(1 / len(lead) + 1 / 4)
        cells = [
            f"{side[:, 0].mean():.3f} ({np.median(side[:, 1]):.0f})" for side in (ours, theirs)
        ]
        extremes = f"{lead.min():+.2f} to {lead.max():+.2f}"
        rows.append([name, *cells, f"{lead.mean():+.3f} ± {se:.3f}", extremes])
    header = ["penalty", "rankaft (genes)", "Coxnet (genes)", "difference ± SE", "in single splits"]
    note = (
        f"{len(y)} patients, {event.sum()} events and {X.shape[1]} genes; {5 * repeats} splits; "
        f"scikit-survival {sksurv.__version__}."
    )
    return {"penalized-coxnet": f"{table(header, rows)}\n\n{note}"}


STUDIES = {"penalized-exact": against_the_linear_programme, "penalized-coxnet": against_coxnet}

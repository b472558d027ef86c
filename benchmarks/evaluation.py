"""One evaluation of Ψₙ near the root, against NumPy's sort and products."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.timing import draw, duration, race
from rankaft import RankAFT, scores
from validation.report import table

SIZES = [(10**4, 5), (10**5, 10), (10**6, 10)]
SCORES = {"log-rank": "logrank", "generalised F": scores.GeneralizedF(3, 3), "Gehan": "gehan"}


def one_evaluation() -> dict[str, str]:
    columns = [_column(n, p) for n, p in SIZES]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return {"evaluation": table(["", *(f"{n:,} × {p}" for n, p in SIZES)], rows)}


def _column(n: int, p: int) -> dict[str, str]:
    y, event, X = draw(n, p, log_time=False)
    beta = RankAFT(y, event, X, log_time=False).fit(variance=None).coef

    def psi(*data: np.ndarray, score: object = "wilcoxon", at: np.ndarray = beta) -> Callable:
        return partial(RankAFT(*data, scores=score, log_time=False).estimating_function, at)

    order = np.argsort(y - X @ beta)
    hard = {
        "heavy ties": psi(np.round(y), event, np.round(X + 0.1), at=np.round(beta)),
        "Cauchy errors": psi(*draw(n, p, errors="cauchy", censoring=None, log_time=False)),
        "a wild outlier": psi(np.append(1e100, y[1:]), event, X),
        "sorted input": psi(y[order], event[order], X[order]),
    }
    times = race(
        {
            "Wilcoxon": psi(y, event, X),
            "argsort": lambda: (np.argsort(y - X @ beta), y @ X),
            "sort": lambda: (np.sort(y - X @ beta), y @ X),
            **{name: psi(y, event, X, score=score) for name, score in SCORES.items()},
            **hard,
        }
    )

    def ratio(name: str, base: str) -> str:
        return f"{times[name] / times[base]:.2f}"

    return {
        "Wilcoxon": duration(times["Wilcoxon"]),
        "Wilcoxon ÷ (`np.sort` and products)": ratio("Wilcoxon", "sort"),
        **{
            f"{s} ÷ (`np.argsort` and products)": ratio(s, "argsort") for s in ["Wilcoxon", *SCORES]
        },
        **{f"{name} ÷ usual": ratio(name, "Wilcoxon") for name in hard},
    }


STUDIES = {"evaluation": one_evaluation}

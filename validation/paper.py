"""The paper's simulation study: Table 1, the power curves and the coverage plots."""

import csv
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from rankaft import RankAFT, simulate
from rankaft.scores import GeneralizedF
from validation.replication import covers, percent, replicate, three_intervals
from validation.report import new_figure, table

SCORES = {
    "Wilcoxon": "wilcoxon",
    "log-rank": "logrank",
    "F(1, 10)": GeneralizedF(1, 10),
    "F(10, 1)": GeneralizedF(10, 1),
    "F(3, 3)": GeneralizedF(3, 3),
    "Gehan": "gehan",
}
N, REPLICATES = 200, 1000
GRID = (-1, -0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.6, 1)
# What a trial gives for each score, each as a pair.
PSI, SIGMA, ERROR, OMEGA, PVALUES = range(5)


def published() -> dict[tuple[int, str], Any]:
    """Table 1 by b and score, in the five pairs of columns that it has."""
    lines = Path(__file__).with_name("table1.csv").read_text().splitlines()
    rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {(int(b), name): np.array(cells, float).reshape(5, 2) for b, name, *cells in rows}


def trial(b: float, seed: int) -> Any:
    beta = np.array([b, -b])
    sample, rows = simulate.draw(N, beta, rng=seed), []
    for score in SCORES.values():
        model = RankAFT(*sample, scores=score)
        result = model.fit(variance="huang")
        if not result.converged:
            raise RuntimeError(f"Seed {seed} did not converge at b = {b}.")
        psi, sigma = model.estimating_function(beta), model.estimating_covariance(result.coef)
        pvalues = result.wald_test().pvalue, model.score_test().pvalue
        rows.append([psi / N, sigma.diagonal() / N, result.coef - beta, result.se**2, pvalues])
    return np.array(rows)


def study() -> dict[str, Any]:
    runs = {b: np.array(replicate(partial(trial, b), REPLICATES, f"b = {b}")) for b in GRID}
    return {**_tables(runs), "power": _power(runs), "coverage": _coverage(runs)}


def _tables(runs: dict[float, Any]) -> dict[str, str]:
    of_beta, of_psi, gaps = [], [], []
    for (b, name), paper in published().items():
        run = runs[b][:, list(SCORES).index(name)]
        psi, error = (run[:, k] - run[:, k].mean(axis=0) for k in (PSI, ERROR))
        terms = 1e4 * psi**2, 1e4 * run[:, SIGMA], 100 * run[:, ERROR], 10 * error**2
        terms += (10 * run[:, OMEGA],)
        cells = [
            [_beside(term[:, j], paper[k, j], digits) for j in range(2)]
            for k, (term, digits) in enumerate(zip(terms, (2, 3, 1, 3, 3), strict=True))
        ]
        of_psi.append([f"({b}, {-b})", name, *cells[0], *cells[1]])
        of_beta.append([f"({b}, {-b})", name, *cells[2], *cells[3], *cells[4]])
        gaps += list(terms[4].mean(axis=0) / paper[4] - 1)
    beta_header = ["β", "score", "bias₁", "bias₂", "Ω₁₁", "Ω₂₂", "mean Ω̂₁₁", "mean Ω̂₂₂"]
    return {
        "table1-beta": table(beta_header, of_beta)
        + f"\n\nMean Ω̂ differs from the paper's by {min(gaps):+.1%} to {max(gaps):+.1%}.",
        "table1-psi": table(["β", "score", "Σ₁₁", "Σ₂₂", "mean Σ̂₁₁", "mean Σ̂₂₂"], of_psi),
    }


def _beside(terms: Any, paper: float, digits: int) -> str:
    return f"{terms.mean():.{digits}f} ±{stats.sem(terms):.{digits}f} *{paper:.{digits}f}*"


def _power(runs: dict[float, Any]) -> Any:
    figure = new_figure(8, 3.6)
    power = np.array([(runs[b][:, :, PVALUES] < 0.05).mean(axis=0) for b in GRID])
    for test, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        for k, name in enumerate(SCORES):
            overlaps = name in ("F(1, 10)", "F(3, 3)")
            ax.plot(GRID, power[:, k, test], ".--" if overlaps else ".-", label=name)
        ax.axhline(0.05, color="0.6", linewidth=1)
        ax.set(title=("Wald test", "Quasi-score test")[test], xlabel="b, where β = (b, −b)")
    figure.axes[0].set_ylabel("Power against β = 0")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _coverage(runs: dict[float, Any]) -> Any:
    figure, levels = new_figure(7.4, 6), np.linspace(0, 1, 51)
    critical = stats.norm.ppf((1 + levels) / 2)
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for row, name in zip(axes, ("log-rank", "F(10, 1)"), strict=True):
        for j, ax in enumerate(row):
            for b in -1, -0.4, 0, 0.4, 1:
                run = runs[b][:, list(SCORES).index(name), :, j]
                z = np.abs(run[:, ERROR]) / np.sqrt(run[:, OMEGA])
                ax.plot(levels, (z[:, None] <= critical).mean(axis=0), lw=1, label=f"b = {b}")
            ax.plot([0, 1], [0, 1], "k--", lw=1)
            ax.set_title(f"{name} score, β{'₁₂'[j]}")
    figure.supxlabel("Nominal coverage")
    figure.supylabel("Empirical coverage")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def interval_trial(score: Any, seed: int) -> Any:
    model = RankAFT(*simulate.draw(N, [1, -1], rng=seed), scores=score)
    huang = covers(model.fit(variance="huang").conf_int(), np.array([1, -1]))
    return [huang, *three_intervals(model, [1, -1], seed)]


def intervals() -> dict[str, str]:
    rows = []
    for name, score in (SCORES | {"normal": "normal"}).items():
        shares = np.mean(replicate(partial(interval_trial, score), 400, name), axis=0)
        rows.append([name, *map(percent, shares[:4])])
    return {
        "intervals": table(["score", "Huang", "default", "Monte Carlo", "score interval"], rows)
    }


STUDIES = {"paper": study, "intervals": intervals}

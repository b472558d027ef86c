"""A fit of every kind, written as JSON to the file named, for .ci/platforms to compare."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import rankaft
from rankaft import RankAFT

Named = Iterator[tuple[str, list]]

# Rounded, so that the data are the same whatever the platform's exp and log give.
time, event, X = rankaft.simulate.draw(300, [1, -1, 0.5], errors="normal", rng=0)
time, X = time.round(6), X.round(6)
generator = np.random.default_rng(1)
groups, counts = generator.integers(6, size=300), generator.integers(1, 4, size=300)
shares = generator.uniform(0.1, 0.9, 300).round(3)


def estimates(model: RankAFT, **options: object) -> list:
    result = model.fit(rng=0, **options)
    return [result.coef, result.se]


def models() -> Named:
    for scores in "wilcoxon", "logrank", "gehan", "normal", "adaptive":
        yield scores, estimates(RankAFT(time, event, X, scores=scores))
    designs = {
        "weights": {"weights": shares},
        "counts": {"counts": counts},
        "strata": {"strata": groups},
        "clusters": {"clusters": np.arange(300) // 3},
        "offset": {"offset": shares},
        "robust": {"robust": True},
        "entry": {"entry": time * shares * (groups < 3) / 4},
    }
    for name, options in designs.items():
        yield name, estimates(RankAFT(time, event, X, **options))
    days = np.ceil(time * 10)
    yield "ties", estimates(RankAFT(days, event, X))
    yield "intervals", estimates(RankAFT.from_intervals(days, np.where(event, days + 2, np.inf), X))
    yield "left censoring", estimates(RankAFT.from_intervals(np.where(event, days, 0), days, X))
    heart = rankaft.datasets.load("heart")
    columns = {name: heart[name] for name in ("age", "surgery", "transplant")}
    history = {"entry": heart["entry"], "subjects": heart["subject"]}
    yield "histories", estimates(RankAFT(heart["time"], heart["event"], columns, **history))


def inference() -> Named:
    model = RankAFT(time, event, X)
    yield "Huang", estimates(model, variance="huang")
    yield "Monte Carlo", estimates(model, variance=rankaft.MonteCarlo(200))
    yield "bootstrap", estimates(model, variance=rankaft.Bootstrap(40))
    result = model.fit()
    yield "score test", [model.score_test("x0", 1).statistic]
    yield "score intervals", [result.conf_int(method="score")]
    yield "lack of fit", [result.lack_of_fit().statistics]
    survival = result.predict_survival(X[:3], [0.5, 1, 2], level=0.95)
    yield "predictions", [survival.estimate, survival.lower, result.predict_median(X[:3])]
    many = rankaft.fit_many(np.c_[time, time * shares], np.c_[event, event], X)
    yield "many outcomes", [many.coef, many.se]


def large() -> Named:
    """The square of so many rows, or of a tie among them, overflows a 32-bit integer."""
    time, event, X = rankaft.simulate.draw(100_000, [1, -1], errors="normal", rng=0)
    time, X, rows = np.ceil(time), X.round(1), np.arange(100_000)
    designs = {"large": {}, "large, grouped": {"strata": rows % 2, "clusters": rows // 2}}
    for name, options in designs.items():
        result = RankAFT(time, event, X, **options).fit(n_jobs=2)
        median = result.predict_median(X[:1], level=0.95, strata=[0] if options else None)
        yield name, [result.coef, result.se, result.lack_of_fit().statistics, median.upper]


def populations() -> Named:
    columns = dict(zip(("arm", "age", "stage"), X.T, strict=True))
    result = RankAFT(time, event, columns).fit()
    yield "form", [result.check_form().statistics]
    gain = result.standardize(columns, "arm", [-0.5, 0.5]).restricted_mean(2, contrast="difference")
    yield "standardised", [gain.estimate, gain.lower]
    causes = {cause: RankAFT(time, event & (groups % 2 == cause), X).fit() for cause in (0, 1)}
    incidence = rankaft.cumulative_incidence(causes, X[:2], [0.5, 1], level=0.95)[0]
    yield "competing risks", [incidence.estimate, incidence.lower]
    cgd = rankaft.datasets.load("cgd")
    history = {"entry": cgd["entry"], "subjects": cgd["subject"], "recurrent": True}
    infections = RankAFT(cgd["time"], cgd["event"], np.c_[cgd["treated"], cgd["age"]], **history)
    count = infections.fit().predict_mean_count([[0, 10]], [100, 200], level=0.95)
    yield "recurrent events", [*estimates(infections), count.estimate, count.upper]
    with tempfile.TemporaryDirectory() as folder:
        result.save(file := Path(folder) / "model")
        median = rankaft.load(file).predict_median(X[:3], level=0.95)
    yield "saved", [median.estimate, median.lower]


def with_pandas() -> Named:
    """Only where the formula extra is installed."""
    if find_spec("formulaic") is None:
        return
    table = {"time": time, "event": event, "age": X[:, 1], "group": groups}
    formula = "Surv(time, event) ~ ns(age, df=3) + factor(group)"
    yield "formula", estimates(RankAFT.from_formula(formula, table))
    pooled = rankaft.fit_imputed(formula, [table | {"age": X[:, 1] + shares * k} for k in range(3)])
    yield "imputed", [pooled.coef, pooled.se]


def penalized() -> Named:
    wide = np.c_[X[:40], generator.normal(size=(40, 200)).round(6)]
    for name, l1_ratio in ("lasso", 1), ("ridge", 0):
        path = rankaft.penalized_path(time[:40], event[:40], wide, l1_ratio=l1_ratio, n_alphas=6)
        yield name, [path.alphas, path.loss, path.coef]


def switching() -> Named:
    trial = rankaft.simulate.crossover(300, stopping=0.4, rng=0)
    trial = {name: v.round(6) if v.dtype.kind == "f" else v for name, v in trial.items()}
    columns = "time", "event", "arm", "treated_time"
    for name, X in ("switching", None), ("switching, adjusted", ["risk", "stage"]):
        result = rankaft.fit_switching(*columns, censor_time="censor_time", X=X, data=trial)
        yield name, [result.coef, result.conf_int(), result.pvalue, result.hazard_ratio().lower]


def main(file: str) -> None:
    warnings.simplefilter("ignore", rankaft.InferenceWarning)
    fits = {
        name: np.concatenate([np.ravel(part) for part in parts]).astype(float).tolist()
        for kind in (models, inference, large, populations, penalized, switching, with_pandas)
        for name, parts in kind()
    }
    Path(file).write_text(json.dumps(fits), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])

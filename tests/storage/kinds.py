"""A small fit of each kind, with new rows for it, and everything that a model can be asked."""

import numpy as np

import rankaft
from rankaft import RankAFT

N = 60
NEW = {
    "dose": [1.5, 4.0, 9.0],
    "arm": ["placebo", "β-blocker", "placebo"],
    "site": [1, 2, 2],
    "known": [0.1, -0.2, 0.3],
    "exposure": [1.0, 2.0, 0.5],
    "family": [3, 7, 11],
}
PLANS = {"subjects": ["a", "b", "b"], "entry": [0, 0, 1.0]}


def table():
    rng = np.random.default_rng(0)
    dose, treated = rng.uniform(1, 10, N), np.arange(N) % 2
    failure = np.exp(0.1 * dose + 0.5 * treated + rng.normal(size=N) * 0.7)
    limit = rng.uniform(1, 9, N)
    return {
        "time": np.minimum(failure, limit),
        "event": failure <= limit,
        "dose": dose,
        "arm": np.array(["placebo", "β-blocker"])[treated],
        "site": np.arange(N) % 3 // 2 + 1,
        "known": rng.normal(size=N) / 5,
        "exposure": rng.uniform(0.5, 2, N),
        "family": np.arange(N) // 4,
    }


def _formula(right, left="Surv(time, event)", data=None, **options):
    return RankAFT.from_formula(f"{left} ~ {right}", table() | (data or {}), **options)


def _arrays(**options):
    data = table()
    return RankAFT(data["time"], data["event"], _two(data), **options)


def _two(data):
    return {name: data[name] for name in ("dose", "known")}


def _histories():
    data, rows = table(), np.repeat(np.arange(N), 2)
    later = np.arange(2 * N) % 2
    time, X = data["time"][rows], {"dose": data["dose"][rows] + later, "known": data["known"][rows]}
    switch = time * (0.2 + rows % 7 / 10)
    ends = np.where(later, time, switch)
    return RankAFT(ends, data["event"][rows] * later, X, entry=switch * later, subjects=rows)


def _intervals(lower, upper):
    return RankAFT.from_intervals(lower, upper, _two(table()))


def _unbounded():
    data = table()
    return _formula("dose + arm", data={"event": data["event"] & (data["arm"] == "placebo")})


_TIME, _EVENT = table()["time"], table()["event"]
SPLINES = "arm * log(dose) + ns(known, df=2) + I(dose > 5) + strata(site) + offset(log(exposure))"
BASES = "bs(dose, df=4) + cr(known, df=2, constraints='center') "
BASES += "+ poly(exposure, 2) + C(site, contr.sum) * scale(family)"
# How to fit, and the options of its predictions.
KINDS = {
    "arrays": (lambda: _arrays().fit(), {}),
    "formula": (lambda: _formula(SPLINES).fit(), {}),
    "bases": (lambda: _formula(BASES).fit(), {}),
    "clusters": (lambda: _formula("arm + dose + cluster(family)", weights="exposure").fit(), {}),
    "linear": (
        lambda: _arrays(log_time=False, strata=table()["site"], offset=table()["known"] ** 2).fit(),
        {"strata": [2, 1, 2], "offset": "known"},
    ),
    "entry": (lambda: _arrays(entry=_TIME * (np.arange(N) % 5 + 1) / 7).fit(), {"given": 1}),
    "histories": (lambda: _histories().fit(), PLANS),
    "left": (lambda: _intervals(_TIME * (_TIME > 1.2), np.maximum(_TIME, 1.2)).fit(), {}),
    "intervals": (
        lambda: _intervals(
            np.floor(_TIME), np.where(_EVENT | (_TIME < 1), np.ceil(_TIME), np.inf)
        ).fit(),
        {},
    ),
    "unbounded": (lambda: _unbounded().fit(), {}),
    "no-variance": (lambda: _arrays().fit(variance=None), {}),
    "penalized": (lambda: rankaft.penalized_path(_TIME, _EVENT, _two(table()), alphas=0.02), {}),
}


def answers(model, options):
    """By name, as arrays."""
    penalized = isinstance(model, rankaft.PenalizedPath)
    found = {"coef": model.coef_at() if penalized else model.coef}
    questions = {"quantile": [0.2, 0.5, 0.99], "survival": [1.5, 3, 50], "restricted_mean": [3, 50]}
    with_limits = not penalized and not np.isnan(model.se).all()
    for kind, points in questions.items():
        predict = getattr(model, f"predict_{kind}")
        found[kind] = predict(NEW, points, **options)
        found[f"{kind} with a tail"] = predict(NEW, points, tail="zero", **options)
        if with_limits:
            limits = predict(NEW, points, level=0.9, **options | {"given": 1.3})
            found[f"{kind} limits"] = [limits.lower, limits.upper, limits.extrapolated]
    if with_limits:
        rows = {name: values for name, values in NEW.items() if name != "site"} | {"site": 1}
        ratios = model.compare(rows, {name: np.ravel(v)[0] for name, v in rows.items()})
        found["ratios"] = [ratios.estimate, ratios.lower, ratios.upper]
        found["intervals"] = model.conf_int(0.9)
        found["table"] = [model.se, model.z, model.df, model.pvalues, model.time_ratios, *model.cov]
    return {name: np.array(values, dtype=float) for name, values in found.items()}

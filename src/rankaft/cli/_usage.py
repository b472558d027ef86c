"""Combinations of flags that have no meaning."""

from __future__ import annotations

import argparse

from .._data.formula_text import has_response
from ._arguments import flag

_FOR_ROWS = ("predict", "standardize")
# Each of these means nothing without one of the others.
_NEEDS = {
    "rounding": ("rounded_to",),
    "recurrent": ("subjects",),
    **dict.fromkeys(("quantiles", "times", "horizons", "given"), _FOR_ROWS),
    **dict.fromkeys(("compare", "tail"), ("predict",)),
}
_OF_ONE_EVENT = ("quantiles", "horizons", "tail", "standardize")
_NOT_AN_EVENT = ("lower", "upper", "rounded_to")
# Why the first cannot be combined with any of the others.
_CLASHES = (
    ("causes", ("event_value",), "each cause is the event of its own fit"),
    ("causes", ("recurrent", *_NOT_AN_EVENT), "it needs one exact or right-censored time each"),
    ("causes", (*_OF_ONE_EVENT, "compare"), "competing causes give only incidences at --times"),
    ("imputation", ("drop_missing",), "imputed tables must be complete"),
    (
        "imputation",
        ("causes", "standardize", "lack_of_fit", "check_form", "save"),
        "pooling is not built for that",
    ),
    ("recurrent", _OF_ONE_EVENT, "recurrent events give only mean counts at --times"),
    ("save", ("causes",), "incidences need the rows, which are not saved"),
)
_TABLES = ("anova", "lack_of_fit", "check_form", *_FOR_ROWS)


def check_fit(args: argparse.Namespace) -> str | None:
    """What is wrong with the usage, if anything."""
    given = {name for name, value in vars(args).items() if value not in (None, [])}
    given -= {name for name, value in vars(args).items() if value is False}
    for name, needed in _NEEDS.items():
        if name in given and given.isdisjoint(needed):
            return f"{flag(name)} needs {' or '.join(map(flag, needed))}"
    for name, others, reason in _CLASHES:
        if name in given and (clash := [other for other in others if other in given]):
            return f"{flag(name)} cannot be combined with {flag(clash[0])}: {reason}"
    if args.causes and (not args.event or has_response(args.formula)):
        return "--causes needs --time and --event, and a formula without a response"
    if args.causes and len(set(args.causes)) < max(len(args.causes), 2):
        return "--causes needs two or more different values. For one, use --event-value"
    for name in given.intersection(("causes", "recurrent")):
        if args.predict and not (args.times or args.compare):
            return f"with {flag(name)}, --predict needs --times"
    for name, value in ("interval", "score"), ("anova", "score"), ("variance", "none"):
        if args.imputation and getattr(args, name) == value:
            return f"--imputation cannot be combined with {flag(name)} {value}: it pools variances"
    if args.resamples is not None and args.variance not in ("monte_carlo", "bootstrap"):
        return "--resamples needs --variance bootstrap or --variance monte_carlo"
    if (
        args.format == "csv"
        and len(tables := [flag(name) for name in _TABLES if name in given]) > 1
    ):
        return f"CSV holds one table, so choose one of {' and '.join(tables)}"
    if args.file == args.predict == "-":
        return "FILE and --predict cannot both be standard input"
    return None

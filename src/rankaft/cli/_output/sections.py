"""The sections about one fit: its estimates, its tests and its curves."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..._api.result.term_tests import TestTable
from ..._api.views import lines as views
from ..._report.tables import Table
from .._model.analysis import Analysis
from . import figures as _figures
from .document import Panel, Section

_ATTRIBUTES = (
    *("names", "coef", "se", "z", "pvalues", "time_ratios", "cov", "intercept"),
    *("n_obs", "n_events", "n_dropped", "converged"),
)
_TEST_ATTRIBUTES = ("names", "statistics", "df", "pvalues")


def fit_sections(analysis: Analysis) -> list[Section]:
    args, result = analysis.args, analysis.result
    method = args.anova or ("score" if np.isnan(result.se).any() else "wald")
    return [
        Section(
            "Estimates",
            partial(_summary, analysis),
            partial(_record, analysis),
            partial(_coefficient_rows, analysis),
            lambda: [_figures.forest(analysis), *_figures.effects(analysis)],
        ),
        _section_of_test(
            "Tests of terms", "anova", partial(result.anova, method=method), args.anova
        ),
        _section_of_test(
            "Lack of fit",
            "lack_of_fit",
            result.lack_of_fit,
            args.lack_of_fit,
            partial(_figures.drifts, analysis),
        ),
        Section(
            "Observed and fitted survival",
            panels=partial(_figures.curves, analysis),
            is_asked=False,
        ),
    ]


def _section_of_test(
    heading: str,
    key: str,
    compute: Callable[[], TestTable],
    is_asked: object,
    panels: Callable[[TestTable], Iterable[Panel]] = lambda _: (),
) -> Section:
    test = cache(compute)
    if is_asked:
        test()  # so that a refusal comes before any file is written

    def rows() -> Iterator[Sequence[Any]]:
        yield "name", "statistic", "df", "pvalue"
        yield from zip(*(getattr(test(), name) for name in _TEST_ATTRIBUTES), strict=True)

    return Section(
        heading,
        lambda: views.table(test()),
        lambda: {key: {name: getattr(test(), name) for name in _TEST_ATTRIBUTES}},
        rows,
        lambda: panels(test()),
        bool(is_asked),
    )


def _summary(analysis: Analysis) -> Table:
    args = analysis.args
    table = views.table(analysis.result.summary(args.level, method=args.interval, brief=args.brief))
    return with_descriptions(table, analysis.study.descriptions)


def with_descriptions(table: Table, descriptions: Mapping[str, str]) -> Table:
    note = "; ".join(f"{name}: {text}" for name, text in descriptions.items())
    return dataclasses.replace(table, notes=[*table.notes, note]) if note else table


def _columns(analysis: Analysis) -> dict[str, Any]:
    return views.columns(analysis.result, analysis.args.level, analysis.args.interval)


def _record(analysis: Analysis) -> dict[str, Any]:
    """The result's attributes, by name."""
    result, columns = analysis.result, _columns(analysis)
    record = {name: getattr(result, name) for name in _ATTRIBUTES}
    record["conf_int"] = np.column_stack([columns["lower"], columns["upper"]])
    if "df" in columns:
        record["df"] = columns["df"]
    return record | {"convergence": dataclasses.asdict(result.convergence)}


def _coefficient_rows(analysis: Analysis) -> Iterator[Sequence[Any]]:
    columns = _columns(analysis)
    yield "name", *columns
    yield from zip(analysis.result.names, *columns.values(), strict=True)

"""The sections about one fit: its estimates, its tests and its curves."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ... import PooledResult
from ..._api.result.term_tests import TestTable
from ..._api.views import lines as views
from ..._report.tables import Table
from .._messages import Messages
from .._model.analysis import Analysis
from .._model.predictions import level_for
from . import figures as _figures
from .document import Document, Panel, Section

_ATTRIBUTES = (
    *("names", "coef", "se", "z", "pvalues", "time_ratios", "cov", "intercept"),
    *("n_obs", "n_events", "n_dropped", "converged"),
)
_POOLED_ATTRIBUTES = ("names", "coef", "se", "df", "pvalues", "missing_information")
_TEST_ATTRIBUTES = ("names", "statistics", "df", "pvalues")


def fit_sections(analysis: Analysis) -> list[Section]:
    args, result = analysis.args, analysis.result
    method = args.anova or ("score" if np.isnan(result.se).any() else "wald")
    return [
        Section(
            "Estimates",
            partial(_summary, analysis),
            partial(_record, analysis),
            lambda: _coefficient_rows(result.names, _columns(analysis)),
            lambda: [_figures.forest(result, args), *_figures.effects(analysis)],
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
        _section_of_test(
            "Form of the covariates", "check_form", result.check_form, args.check_form
        ),
        _observed(analysis),
    ]


def pooled_sections(args: argparse.Namespace, pooled: PooledResult) -> list[Section]:
    columns, first = views.pooled_columns(pooled, args.level), pooled.fits[0]
    record: dict[str, Any] = {name: getattr(pooled, name) for name in _POOLED_ATTRIBUTES}
    with np.errstate(over="ignore"):
        record |= {"z": columns["z"], "time_ratios": np.exp(pooled.coef)}
    record |= {"conf_int": pooled.conf_int(args.level), "n_imputations": len(pooled.fits)}
    record |= {"n_obs": first.n_obs, "n_events": first.n_events, "converged": True}
    return [
        Section(
            "Estimates",
            lambda: views.table(pooled.summary(args.level, brief=args.brief)),
            record.copy,
            lambda: _coefficient_rows(pooled.names, columns),
            lambda: [_figures.forest(pooled, args)],
        ),
        _section_of_test("Tests of terms", "anova", pooled.anova, args.anova),
    ]


def by_cause(sections: Mapping[str, Sequence[Section]], messages: Messages) -> list[Section]:
    """Each cause's sections in turn. JSON nests them under "causes", and CSV stacks their rows."""
    asked = {cause: [s for s in own if s.is_asked] for cause, own in sections.items()}

    def record() -> dict[str, Any]:
        return {"causes": {cause: Document(own).record() for cause, own in asked.items()}}

    def rows() -> Iterator[Sequence[Any]]:
        for k, (cause, own) in enumerate(asked.items()):
            header, *body = Document(own).rows()
            yield from [("cause", *header)] * (k == 0) + [(cause, *row) for row in body]

    def named(cause: str, section: Section) -> Section:
        def table() -> Table:
            assert section.table is not None
            with messages.about_cause(cause):
                found = section.table()
            return dataclasses.replace(found, facts={"Cause": cause, **found.facts})

        heading = f"Cause {cause}: {section.heading.lower()}"
        return Section(
            heading, section.table and table, panels=section.panels, is_asked=section.is_asked
        )

    each = [named(cause, section) for cause, own in sections.items() for section in own]
    return [*each, Section("", record=record, rows=rows)]


def _observed(analysis: Analysis) -> Section:
    args, result = analysis.args, analysis.result
    if not args.recurrent:
        panels = partial(_figures.curves, analysis)
        return Section("Observed and fitted survival", panels=panels, is_asked=False)

    def counts() -> Iterable[Panel]:
        level = level_for(args, result)
        return _figures.mean_counts(result, _figures.typical_profiles(result), level)

    return Section("Recurrent events", panels=counts, is_asked=False)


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
    note = "; ".join(f"{name}: {text}" for name, text in analysis.study.descriptions.items())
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


def _coefficient_rows(names: Sequence[str], columns: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    yield "name", *columns
    yield from zip(names, *columns.values(), strict=True)

"""Everything that one run of the command computes."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from dataclasses import dataclass, replace
from typing import Any

from ... import Bootstrap, MonteCarlo, RankAFTResult
from ..._api.result.term_tests import TestTable
from ..._api.views import lines as views
from ..._report.tables import Table
from .._messages import Messages
from .models import build_model, read_columns
from .predictions import Predictions, predict


@dataclass(frozen=True)
class Analysis:
    result: RankAFTResult
    level: float
    interval: str
    brief: bool
    tests: dict[str, TestTable]  # those asked for, by their keys in JSON
    predictions: Predictions | None
    messages: Messages

    def summary(self) -> Table:
        summary = self.result.summary(self.level, method=self.interval, brief=self.brief)
        return self.reworded(views.table(summary))

    def tables(self) -> list[Table]:
        tests = [self.reworded(views.table(test)) for test in self.tests.values()]
        return [self.summary(), *tests, *([self.predictions.table()] if self.predictions else [])]

    def reworded(self, table: Table) -> Table:
        return replace(table, notes=[self.messages.reword(note) for note in table.notes])


def analyse(args: argparse.Namespace, messages: Messages) -> Analysis:
    columns = read_columns(args)
    messages.lines = columns.lines
    study = build_model(args, columns)
    del columns  # the model has its own copy, and a large fit needs the room
    result = study.model.fit(
        variance=_variance(args),
        solver=args.solver,
        tol=args.tol,
        max_iter=args.max_iter,
        rng=args.seed,
        progress=args.variance == "bootstrap" and _can_show_progress(),
    )
    tests = {}
    if args.anova:
        tests["anova"] = result.anova(method=args.anova)
    if args.lack_of_fit:
        tests["lack_of_fit"] = result.lack_of_fit()
    predictions = predict(args, study, result, messages) if args.predict else None
    return Analysis(result, args.level, args.interval, args.brief, tests, predictions, messages)


def _variance(args: argparse.Namespace) -> Any:
    if args.resamples is not None:
        return (Bootstrap if args.variance == "bootstrap" else MonteCarlo)(args.resamples)
    return None if args.variance == "none" else args.variance


def _can_show_progress() -> bool:
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None

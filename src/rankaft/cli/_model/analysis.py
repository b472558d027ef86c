"""One fit, as the flags ask for it."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from dataclasses import dataclass
from typing import Any

from ... import Bootstrap, MonteCarlo, PooledResult, RankAFTResult
from .._messages import Messages
from .imputations import pool
from .models import Study, build_model, needs_of, read_columns
from .new_rows import Needs


@dataclass(frozen=True)
class Analysis:
    args: argparse.Namespace
    study: Study
    result: RankAFTResult


def analyse(args: argparse.Namespace, messages: Messages) -> Analysis:
    columns = read_columns(args)
    messages.lines = columns.lines
    study = build_model(args, columns)
    del columns  # the model has its own copy, and a large fit needs the room
    return _fit(args, study)


def analyse_causes(args: argparse.Namespace, messages: Messages) -> dict[str, Analysis]:
    columns, analyses = read_columns(args), {}
    messages.lines = columns.lines
    for cause in args.causes:
        own = argparse.Namespace(**vars(args) | {"event_value": cause})
        study = build_model(own, columns)
        with messages.about_cause(cause):
            analyses[cause] = _fit(own, study)
    return analyses


def analyse_imputations(args: argparse.Namespace, messages: Messages) -> tuple[PooledResult, Needs]:
    columns = read_columns(args)
    inputs, pooled = pool(args, columns, _settings(args), messages)
    return pooled, needs_of(args, inputs, columns)


def _fit(args: argparse.Namespace, study: Study) -> Analysis:
    return Analysis(args, study, study.model.fit(**_settings(args)))


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "variance": _variance(args),
        "solver": args.solver,
        "tol": args.tol,
        "max_iter": args.max_iter,
        "rng": args.seed,
        "progress": args.variance == "bootstrap" and _can_show_progress(),
    }


def _variance(args: argparse.Namespace) -> Any:
    if args.resamples is not None:
        return (Bootstrap if args.variance == "bootstrap" else MonteCarlo)(args.resamples)
    return None if args.variance == "none" else args.variance


def _can_show_progress() -> bool:
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None

"""``rankaft switching``: a trial in a file, adjusted for treatment switching."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from .. import SwitchingResult, fit_switching, plot
from .._api.switching.views import study_of
from .._data.columns.inputs import Labels
from .._report.tables import Row, Table, number_text
from . import _arguments
from ._messages import Messages
from ._model.models import _pieces, _split_names
from ._output.document import Document, Panel, Section
from ._output.formats import _csv
from ._reading.columns import Columns, blaming_odd_rows
from ._reading.events import read_events
from ._reading.files import read_file
from ._reading.numbers import read_number
from ._reading.sheet import Request


def add_parser(commands: Any) -> None:
    parser = _arguments.add_command(
        commands,
        "switching",
        help="adjust a randomised trial for treatment switching",
        usage="rankaft switching FILE --time T --event E --arm A --treated-time D\n"
        "                         (--censor-time C | --no-recensoring) [options]",
        description="G-estimation of the rank-preserving structural failure time model.",
    )
    parser.add_argument("file", metavar="FILE", help=_arguments.FILE_HELP)
    group = parser.add_argument_group("columns")
    add, either = group.add_argument, group.add_mutually_exclusive_group(required=True).add_argument
    add("--time", required=True, metavar="T", help="the time from randomisation")
    add("--event", required=True, metavar="E", help="1, true or yes at a failure")
    add("--event-value", metavar="V", help="the value of E that means a failure")
    add("--arm", required=True, metavar="A", help="the randomised arm")
    add("--treated-time", required=True, metavar="D", help="time on the experimental treatment")
    either("--censor-time", metavar="C", help="when follow-up would have ended; or one number")
    either("--no-recensoring", action="store_true", help="if that time is not known")
    add("--modifier", default="1", metavar="K", help="what multiplies the effect; or one number")
    add("--covariates", nargs="+", default=[], metavar="X", help="from before randomisation")
    add("--factors", nargs="+", default=[], metavar="X", help="covariates to read as labels")
    add("--strata", nargs="+", default=[], metavar="S", help="compare the arms within these")
    add = parser.add_argument_group("estimate and intervals").add_argument
    add("--scores", choices=_arguments.SCORES, default="logrank", help="default: logrank")
    add("--level", type=_arguments.share, default=0.95, help="of every interval; default: 0.95")
    add("--method", choices=("itt", "bootstrap"), default="itt", help="for the hazard ratio")
    add("--resamples", type=int, metavar="N", help="for the bootstrap; default: 1000")
    add("--seed", type=_arguments.seed, default=0, metavar="N", help="for those; default: 0")
    _arguments.add_reading(parser)
    add = _arguments.add_output(parser, plot="the z curve and the survival curves")
    add("--save", metavar="FILE.csv", help="save the adjusted rows, with their lines in FILE")


def check(args: argparse.Namespace) -> str | None:
    if args.resamples is not None and args.method != "bootstrap":
        return "--resamples needs --method bootstrap"
    return None


def run(args: argparse.Namespace, messages: Messages) -> Document:
    labels = [args.arm, *_pieces([*args.strata, *args.factors])]
    numbers = [args.time, args.event, args.treated_time, args.censor_time, args.modifier]
    names = [name for name in (*numbers, *_pieces(args.covariates), *labels) if name]
    options = {key: getattr(args, key) for key in ("encoding", "decimal", "sheet")}
    columns = Columns(read_file(args.file, Request(names, labels, **options)), args.decimal)
    messages.lines = columns.lines
    with blaming_odd_rows(columns) as odd:
        result = _fit(args, columns)
    if odd:
        odd.object_to_its_use()
    study, level = study_of(result), args.level
    if args.save:
        rows = {"line": columns.lines, **study.adjusted_rows()}
        flags = {name: rows[name].astype(int) for name in ("event", "switched", "recensored")}
        text = _csv([list(rows), *zip(*(rows | flags).values(), strict=True)])
        Path(args.save).write_text(text + "\n", encoding="utf-8")
    analyses = study.analyses(level)[0]
    record = {
        name: getattr(result, name) for name in ("coef", "psi", "time_ratio", "pvalue", "roots")
    }
    record |= {"level": level, "conf_int": result.conf_int(level), "arms": study.counts()}
    table = [[name, *figures.values()] for name, figures in analyses.items()]
    table.insert(0, ["analysis", *analyses["intention to treat"]])
    panels = [
        Panel("The test statistic.", partial(plot.g_estimation, result, level=level)),
        Panel("Untreated survival, which should coincide.", partial(plot.counterfactual, result)),
        Panel("Observed and adjusted.", partial(plot.counterfactual, result, untreated=False)),
    ]
    record["analyses"] = analyses
    summary = partial(study.table, level)
    sections = [Section("Estimates", summary, lambda: record, lambda: table, lambda: panels)]
    if args.method == "bootstrap":
        count = 1000 if args.resamples is None else args.resamples
        ratio = result.hazard_ratio(level, method="bootstrap", n_resamples=count, rng=args.seed)
        found = {key: getattr(ratio, key) for key in ("estimate", "lower", "upper")}
        shown = Row("hazard ratio", [number_text(value) for value in found.values()])
        boot = Table(summary().header, [shown], f"From {count:,} resamples of the whole procedure")
        sections.append(Section("Bootstrap", lambda: boot, lambda: {"bootstrap": found}))
        table.append(["bootstrap", *[""] * (len(table[0]) - 4), *found.values()])
    return Document(sections, lambda: panels)


def _fit(args: argparse.Namespace, columns: Columns) -> SwitchingResult:
    def column_or_number(name: str) -> Any:
        number = None if name in columns else read_number(name, ".")
        return columns.numbers(name) if number is None else number

    lists = args.covariates, args.factors, args.strata
    covariates, factors, strata = (_split_names(names, columns) for names in lists)
    arm, X = columns.labels(args.arm), {name: columns.labels(name) for name in factors}
    if sorted(arm.levels) == ["0", "1"]:
        arm = Labels(arm.codes, [int(level) for level in arm.levels])
    return fit_switching(
        columns.numbers(args.time),
        read_events(columns, args.event, args.event_value),
        arm,
        columns.numbers(args.treated_time),
        censor_time=args.censor_time and column_or_number(args.censor_time),
        X={name: columns.values(name) for name in covariates if name not in X} | X,
        strata={name: columns.labels(name) for name in strata},
        modifier=column_or_number(args.modifier),
        scores=args.scores,
    )

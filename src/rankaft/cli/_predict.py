"""``rankaft predict``: predictions from a saved model."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from .. import load
from .._api.views import lines
from . import _arguments
from ._messages import Messages
from ._model.new_rows import ROLES, Needs, read_new_rows
from ._model.predictions import predict
from ._output import figures as _figures
from ._output.answers import prediction_section
from ._output.document import Document


def add_parser(commands: Any) -> None:
    parser = _arguments.add_command(
        commands,
        "predict",
        help="predict from a saved model",
        usage="rankaft predict MODEL NEW_FILE [options]",
        description="Predict for the rows of a file; by default their medians.",
    )
    parser.add_argument("model", metavar="MODEL", help="from rankaft fit --save, or result.save")
    parser.add_argument("predict", metavar="NEW_FILE", help=_arguments.FILE_HELP)
    add = parser.add_argument_group("predictions").add_argument
    _arguments.add_predictions(add)
    add("--level", type=_arguments.share, default=0.95, help="of every interval; default: 0.95")
    add("--drop-missing", action="store_true", help="leave out incomplete rows")
    add = parser.add_argument_group(
        "columns of NEW_FILE, if MODEL has no name for them"
    ).add_argument
    for role in ROLES:
        add(_arguments.flag(role), metavar="COLUMN", help="as in rankaft fit")
    _arguments.add_reading(parser)
    _arguments.add_output(parser, plot="the curves of survival or mean counts")


def check(args: argparse.Namespace) -> str | None:
    return "--entry needs --subjects" if args.entry and not args.subjects else None


def run(args: argparse.Namespace, messages: Messages) -> Document:
    try:
        model = load(args.model)
    except ImportError as error:  # its own words blame --formula, which this command has not
        raise ImportError("A model with a formula needs the extra rankaft[formula].") from error
    args.recurrent = lines.recurrent(model)
    of_one_event = args.quantiles or args.horizons or args.tail
    if args.recurrent and (of_one_event or not (args.times or args.compare)):
        raise ValueError("A saved model of recurrent events gives only --times and --compare.")
    needs = Needs.of_saved(model, {role: name for role in ROLES if (name := getattr(args, role))})
    with messages.about(args.predict):
        rows = read_new_rows(args, needs, messages, args.sheet)
        if args.subjects and not rows.are_histories:
            raise ValueError("--subjects needs that column and one of entry times: see --entry.")
        predictions = predict(args, model, rows, model.log_time, lines.has_limits(model))
    figure = _figures.mean_counts if args.recurrent else _figures.survival
    level = args.level if lines.has_limits(model) else None
    panels = partial(figure, model, _figures.profiles_of(rows), level)
    return Document([prediction_section(predictions, panels)], panels)

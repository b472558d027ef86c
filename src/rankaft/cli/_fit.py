"""``rankaft fit``: from its flags to what it has to say."""

from __future__ import annotations

import argparse

from .._data.formula_text import has_response
from ._arguments import add_fit as add_parser
from ._arguments import check_fit as check
from ._examples import with_example
from ._messages import Messages
from ._model.analysis import analyse
from ._model.predictions import predict
from ._output import figures as _figures
from ._output.document import Document
from ._output.predicted import prediction_section
from ._output.sections import fit_sections

__all__ = ["add_parser", "check", "run"]


def run(args: argparse.Namespace, messages: Messages) -> Document:
    if args.example:
        args = with_example(args, needs_outcome=not has_response(args.formula))
    analysis = analyse(args, messages)
    sections = fit_sections(analysis)
    if args.predict:
        predictions = predict(args, analysis.study, analysis.result, messages)
        sections.append(prediction_section(predictions, analysis.result))
    return Document(sections, lambda: [_figures.forest(analysis)])

"""``rankaft fit``: from its flags to what it has to say."""

from __future__ import annotations

import argparse
from functools import partial

from .._data.formula_text import has_response
from ._arguments import add_fit as add_parser
from ._examples import with_example
from ._messages import Messages
from ._model.analysis import Analysis, analyse, analyse_causes
from ._model.new_rows import read_new_rows
from ._model.predictions import level_for, predict, predict_incidences
from ._output import figures as _figures
from ._output.answers import prediction_section, standardized_section
from ._output.document import Document, Section
from ._output.sections import by_cause, fit_sections
from ._usage import check_fit

__all__ = ["add_parser", "check", "run"]


def check(args: argparse.Namespace) -> str | None:
    return check_fit(_completed(args))


def run(args: argparse.Namespace, messages: Messages) -> Document:
    args = _completed(args)
    if args.causes:
        return _competing(args, messages)
    analysis = analyse(args, messages)
    sections = [*fit_sections(analysis), *_answers(analysis, messages)]
    return Document(sections, lambda: [_figures.forest(analysis)])


def _completed(args: argparse.Namespace) -> argparse.Namespace:
    if not args.example:
        return args
    return with_example(args, needs_outcome=not has_response(args.formula))


def _answers(analysis: Analysis, messages: Messages) -> list[Section]:
    args, result, study, sections = analysis.args, analysis.result, analysis.study, []
    if study.population:
        curves = study.population.standardize(args, result)
        sections.append(standardized_section(args, curves, study.population.label))
    if args.predict:
        with messages.about(args.predict):
            rows = read_new_rows(args, study.needs, messages)
            predictions = predict(args, result, rows, not args.no_log_time)
        figure = _figures.mean_counts if args.recurrent else _figures.survival
        panels = partial(figure, result, _figures.profiles_of(rows), level_for(args, result))
        sections.append(prediction_section(predictions, panels))
    return sections


def _competing(args: argparse.Namespace, messages: Messages) -> Document:
    analyses = analyse_causes(args, messages)
    fits = {cause: analysis.result for cause, analysis in analyses.items()}
    by_fit = {}
    for cause, analysis in analyses.items():
        with messages.about_cause(cause):
            by_fit[cause] = fit_sections(analysis)
    sections, first = by_cause(by_fit), analyses[args.causes[0]]
    figure = partial(_figures.incidences, fits, level=level_for(args, *fits.values()))
    if args.predict:
        with messages.about(args.predict):
            rows = read_new_rows(args, first.study.needs, messages)
            predictions = predict_incidences(args, fits, rows)
        sections.append(
            prediction_section(predictions, partial(figure, _figures.profiles_of(rows)))
        )
    else:
        panels = lambda: figure(_figures.typical_profiles(first.result))  # noqa: E731
        sections.append(Section("Cumulative incidence", panels=panels, is_asked=False))
    return Document(
        sections,
        lambda: [
            _figures.forest(analysis)._replace(caption=f"Cause {cause}")
            for cause, analysis in analyses.items()
        ],
    )

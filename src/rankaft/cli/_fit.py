"""``rankaft fit``: from its flags to what it has to say."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from .._api.views import lines as views
from .._data.formula_text import has_response
from ._arguments import add_fit as add_parser
from ._examples import with_example
from ._messages import Messages
from ._model.analysis import analyse, analyse_causes, analyse_imputations
from ._model.new_rows import Needs, read_new_rows
from ._model.predictions import Predictions, level_for, predict, predict_incidences
from ._output import figures as _figures
from ._output.answers import prediction_section, standardized_section
from ._output.document import Document, Section
from ._output.sections import by_cause, fit_sections, pooled_sections
from ._usage import check_fit

__all__ = ["add_parser", "check", "run"]


def check(args: argparse.Namespace) -> str | None:
    return check_fit(_completed(args))


def run(args: argparse.Namespace, messages: Messages) -> Document:
    args = _completed(args)
    if args.causes:
        return _competing(args, messages)
    if args.imputation:
        return _pooled(args, messages)
    analysis = analyse(args, messages)
    result, study, sections = analysis.result, analysis.study, fit_sections(analysis)
    if study.population:
        with messages.about("--standardize"):
            messages.lines = study.population.lines
            curves = study.population.standardize(args, result)
            sections.append(standardized_section(args, curves, study.population.label))
    if args.predict:
        predictions = _predictions(args, result, study.needs, messages)
        figure = _figures.mean_counts if args.recurrent else _figures.survival
        rows, level = _figures.profiles_of(predictions.rows), level_for(args, result)
        sections.append(prediction_section(predictions, partial(figure, result, rows, level)))
    if args.save:
        views.save(result, args.save, study.needs.roles)
    return Document(sections, lambda: [_figures.forest(result, args)])


def _completed(args: argparse.Namespace) -> argparse.Namespace:
    if not args.example:
        return args
    return with_example(args, needs_outcome=not has_response(args.formula))


def _predictions(
    args: argparse.Namespace, model: Any, needs: Needs, messages: Messages
) -> Predictions:
    with messages.about(args.predict):
        return predict(args, model, read_new_rows(args, needs, messages), not args.no_log_time)


def _pooled(args: argparse.Namespace, messages: Messages) -> Document:
    pooled, needs = analyse_imputations(args, messages)
    sections = pooled_sections(args, pooled)
    if args.predict:
        sections.append(prediction_section(_predictions(args, pooled, needs, messages), tuple))
    return Document(sections, sections[0].panels)


def _competing(args: argparse.Namespace, messages: Messages) -> Document:
    analyses = analyse_causes(args, messages)
    fits = {cause: analysis.result for cause, analysis in analyses.items()}
    by_fit = {}
    for cause, analysis in analyses.items():
        with messages.about_cause(cause):
            by_fit[cause] = fit_sections(analysis)
    sections, first = by_cause(by_fit, messages), analyses[args.causes[0]]
    named = {f"cause {cause}": fit for cause, fit in fits.items()}
    figure = partial(_figures.incidences, named, level=level_for(args, *fits.values()))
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
            _figures.forest(fit, args)._replace(caption=f"Cause {cause}")
            for cause, fit in fits.items()
        ],
    )

"""From the command's arguments and a file's columns to a model."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np

from ... import RankAFT
from ..._data import formula_text as _formulas
from ..._data.columns.inputs import Labels
from ..._data.outcomes.events import outcome_in_model
from ..._data.outcomes.histories import advice_on_gaps
from ..._support.messages import Absent, Message
from ..._support.typing import Floats, Ints
from .._arguments import flag
from .._reading import levels as _levels
from .._reading.columns import Columns, Values, blaming_odd_rows
from .._reading.events import read_events
from .._reading.files import read_file, read_stream
from .._reading.sheet import FileWarning, Request
from .formula_data import (
    Flags,
    check_event_labels,
    check_written_dates,
    for_library,
    read_variable,
    with_one_spelling,
)
from .leaks import without_copies
from .new_rows import Needs, kept
from .population import Population, read_population

_OUTCOME = ("time", "event", "lower", "upper")
_GROUPS = ("clusters", "strata", "subjects")
_BY_ROW = ("entry", "weights", "counts", "offset", *_GROUPS)
# What mice, Stata, SPSS and SAS call the number of an imputation, and what else they add.
_IMPUTATION_NUMBERS = (".imp", "_mi_m", "Imputation_", "_Imputation_")
_BOOKKEEPING = (".id", "_mi_id", "_mi_miss")


@dataclass(frozen=True)
class Inputs:
    """The arguments of the library's model."""

    outcome: dict[str, Any]
    options: dict[str, Any]
    covariates: dict[str, Values]  # the columns that new rows need too
    formula: str | None = None
    table: dict[str, Any] = field(default_factory=dict)  # the formula's columns
    declared: dict[str, Any] = field(default_factory=dict)  # its factors' reference levels

    @property
    def by_row(self) -> dict[str, Values]:
        """The strata and the offset, unless the formula reads them from new rows."""
        given = {key: self.options.get(key, "") for key in ("strata", "offset")}
        return {key: values for key, values in given.items() if not isinstance(values, str)}


@dataclass(frozen=True)
class Study:
    model: RankAFT
    needs: Needs
    descriptions: Mapping[str, str]  # that the file has for the covariates
    population: Population | None


def read_columns(args: argparse.Namespace) -> Columns:
    """Those columns of the file that the model could use."""
    _check_outcome(args)
    words = _formulas.words(args.formula or "")
    labels = [*_named(args, (*_GROUPS, "imputation")).values(), *_factors(args)]
    names = [*_named(args, _OUTCOME + _BY_ROW).values(), *words, *_pieces(args.covariates)]
    request = Request(
        [*names, *labels, *_IMPUTATION_NUMBERS],
        [*labels, *_formulas.grouping(args.formula or "")],
        everything="." in words or not (args.formula or args.covariates),
        encoding=args.encoding,
        decimal=args.decimal,
        sheet=args.sheet,
    )
    if args.example is None:
        return Columns(read_file(args.file, request), args.decimal)
    with resources.files("rankaft.datasets").joinpath(f"{args.example}.csv").open("rb") as stream:
        return Columns(read_stream(stream, request), args.decimal)


def build_model(args: argparse.Namespace, columns: Columns) -> Study:
    with blaming_odd_rows(columns) as odd:
        inputs = read_inputs(args, columns)
        model = _model(args, inputs, columns)
    if odd and odd.row in model.rows_used:
        odd.object_to_its_use()
    _warn_of_stacked_tables(columns)
    data, population = inputs.covariates, None
    if args.standardize:
        population = read_population(args, columns, data, inputs.by_row, model.rows_used)
    return Study(model, needs_of(args, inputs, columns), columns.descriptions_of(data), population)


def _warn_of_stacked_tables(columns: Columns) -> None:
    for name in set(columns.header).intersection(_IMPUTATION_NUMBERS):
        if len(columns.labels(name).levels) > 1:
            warnings.warn(
                f"Column {name!r} seems to number imputed tables. Fitted as one, they count each "
                f"subject several times. Pass --imputation {name}.",
                stacklevel=1,
            )


def read_inputs(args: argparse.Namespace, columns: Columns) -> Inputs:
    keys: dict[int, str] = {}
    for key, name in _named(args, ("entry", *_OUTCOME)).items():
        if (other := keys.setdefault(columns.position(name), key)) != key:
            raise ValueError(f"{flag(other)} and {flag(key)} name the same column.")
    outcome, read = _outcome(args, columns)
    options: dict[str, Any] = {"scores": args.scores}
    options |= {"missing": "drop"} if args.drop_missing else {}
    options |= {"log_time": False} if args.no_log_time else {}
    options |= {"robust": True} if args.robust else {}
    options |= {"recurrent": True} if args.recurrent else {}
    for key in ("rounded_to", "rounding"):
        options |= {} if getattr(args, key) is None else {key: getattr(args, key)}
    for key, name in _named(args, _BY_ROW).items():
        options[key] = (columns.labels if key in _GROUPS else columns.numbers)(name)
        read.append((name, options[key]))
    for name in _split_names(args.factors, columns):
        columns.position(name)
    # A formula may fill gaps in its own columns, so the library judges those.
    data = {} if args.formula else _covariates(args, columns)
    blank_events = bool(args.event and np.isnan(outcome["event"]).any())
    advice = advice_on_gaps(bool(args.entry), bool(args.subjects), blank_events)
    advice = "Imputed tables must be complete." if args.imputation else advice
    columns.refuse_gaps([*read, *data.items()], drop=args.drop_missing, advice=advice)
    inputs = Inputs(outcome, options, data)
    if args.formula:
        try:
            inputs = _with_formula(args, columns, outcome, options)
        except ValueError as error:
            # The library saw only the columns in use. The header has the one that was meant.
            for part in Message(str(error)).parts:
                if isinstance(part, Absent) and part.role == "column":
                    columns.position(str(part.name))
            raise
    # The library knows the outcome's columns only if a formula names them.
    explaining = [*inputs.covariates, *_named(args, ("strata", "offset")).values()]
    for name in _named(args, _OUTCOME).values():
        if columns.position(name) in _positions(explaining, columns):
            warnings.warn(outcome_in_model(name), stacklevel=1)
    return inputs


def needs_of(args: argparse.Namespace, inputs: Inputs, columns: Columns) -> Needs:
    roles = _named(args, (*inputs.by_row, "subjects"))
    if entry := args.entry or _formulas.entry(args.formula or ""):
        roles["entry"] = entry
    return Needs(
        {name: kept(values, np.empty(0, int)) for name, values in inputs.covariates.items()},
        inputs.options["strata"].levels if args.strata else None,
        roles,
        columns.header,
        bool(args.formula),
        {
            name: columns.cells(name).value_labels
            for name in (*inputs.covariates, *roles.values())
            if name in columns
        },
    )


def as_formula(args: argparse.Namespace, columns: Columns) -> argparse.Namespace:
    """The arguments, with the covariates as a formula."""
    terms = " + ".join(f"`{name}`" for name in _split_names(args.covariates, columns))
    return argparse.Namespace(**vars(args) | {"formula": args.formula or terms or "."})


def _model(args: argparse.Namespace, inputs: Inputs, columns: Columns) -> RankAFT:
    outcome, data, options = inputs.outcome, inputs.covariates, inputs.options
    if inputs.formula:
        from ..._data.formula import DeclaredTable  # it loads the extra

        table = DeclaredTable(inputs.table, inputs.declared)
        return RankAFT.from_formula(inputs.formula, table, **options)
    if "lower" in outcome:
        model = RankAFT.from_intervals(outcome["lower"], outcome["upper"], data, **options)
    else:
        model = RankAFT(X=data, **outcome, **options)
    references = _references(args, columns, data)
    chosen = {name: v for name, v in data.items() if columns.position(name) in references}
    _check_references_used(chosen, model.rows_used)
    return model


def _check_outcome(args: argparse.Namespace) -> None:
    given = _named(args, (*_OUTCOME, "event_value"))
    if _formulas.has_response(args.formula):
        if given:
            extra = ", ".join(map(flag, given))
            raise ValueError(f"The formula has its own response, so leave out {extra}.")
    elif args.lower or args.upper:
        if extra := ", ".join(flag(key) for key in given if key not in ("lower", "upper")):
            raise ValueError(f"--lower and --upper cannot be combined with {extra}.")
        if not (args.lower and args.upper):
            raise ValueError("An interval needs both --lower and --upper.")
    elif not (args.time and args.event):
        raise ValueError(
            "Name the outcome's columns with --time and --event, or with --lower and --upper."
        )


def _outcome(
    args: argparse.Namespace, columns: Columns
) -> tuple[dict[str, Any], list[tuple[str, Values]]]:
    """The outcome's vectors by their roles, and by the names under which gaps are reported."""
    names = _named(args, _OUTCOME)
    outcome = {
        key: read_events(columns, name, args.event_value, args.causes or ())
        if key == "event"
        else columns.numbers(name)
        for key, name in names.items()
    }
    if "lower" not in outcome:
        return outcome, [(names[key], values) for key, values in outcome.items()]
    # An empty end is open, as in R. A row with neither end is missing.
    no_lower, no_upper = np.isnan(outcome["lower"]), np.isnan(outcome["upper"])
    lower = np.where(no_lower & ~no_upper, -np.inf if args.no_log_time else 0, outcome["lower"])
    upper = np.where(no_upper & ~no_lower, np.inf, outcome["upper"])
    return {"lower": lower, "upper": upper}, [(args.lower, lower), (args.upper, upper)]


def _covariates(args: argparse.Namespace, columns: Columns) -> dict[str, Values]:
    outcome = list(_named(args, _OUTCOME).values())
    names = _split_names(args.covariates, columns)
    if not names:
        others = columns.others(list(_named(args, _OUTCOME + _BY_ROW).values()))
        names = without_copies(others, outcome, args.entry, columns)
    if not names:
        raise ValueError("The file has no other column to use as a covariate.")
    references, factors = _references(args, columns, names), _positions(_factors(args), columns)
    data: dict[str, Values] = {}
    for name in names:
        if (position := columns.position(name)) in _positions(outcome, columns):
            raise ValueError(f"{name!r} is part of the outcome, so not a covariate.")
        if position in references:
            labels = columns.labels(name)
            labels = labels if columns.cells(name).is_factor else _levels.in_numeric_order(labels)
            level = columns.label_for(name, references[position])
            data[name] = _levels.led_by(labels, _levels.find_level(name, level, labels.levels))
        else:
            data[name] = (columns.labels if position in factors else columns.values)(name)
    for name, values in {} if args.covariates else data.items():
        if isinstance(values, Labels):
            if len(values.levels) == 1:
                raise ValueError(
                    f"Column {name!r} is constant: its only level is {values.levels[0]!r}. Choose "
                    "others with --covariates."
                )
        elif (np.diff(values) == 1).all():
            message = f"Column {name!r} just numbers the rows. Choose with --covariates."
            warnings.warn(message, FileWarning, stacklevel=1)
    return data


def _references(
    args: argparse.Namespace, columns: Columns, covariates: Collection[str]
) -> dict[int, str]:
    """The levels as they were typed, by the columns' positions."""
    references: dict[int, str] = {}
    for name, level in args.reference:
        if (position := columns.position(name)) not in _positions(covariates, columns):
            raise ValueError(f"--reference names {name!r}, which is not a covariate.")
        if references.setdefault(position, level) != level:
            raise ValueError(f"--reference gives {name!r} two levels. Choose one.")
    return references


def _check_references_used(data: Mapping[str, Values], rows: Ints) -> None:
    """If a reference lost all its rows, the next level would take its place unannounced."""
    for name, values in data.items():
        if isinstance(values, Labels) and values.codes[rows].all():
            raise ValueError(
                f"--reference for {name!r} cannot take effect: no row that the fit uses has the "
                f"level {values.levels[0]!r}."
            )


def _with_formula(
    args: argparse.Namespace, columns: Columns, outcome: dict[str, Floats], options: dict[str, Any]
) -> Inputs:
    """The covariates have the formula's own spelling. An offset becomes the name of its column."""
    from ..._data.formula import column_uses  # it loads the extra

    formula, words = args.formula, _formulas.words(args.formula)
    names = _formulas.columns_named(formula, [word for word in words if word in columns])
    if "." in words:
        names += _rest_for_a_dot(args, names, columns)
    # Under names of our own, so that no header becomes part of the formula.
    own = {f"--{key}": values for key, values in outcome.items()}
    if own:
        response = ", ".join(f"`{name}`" for name in own)
        kind = ', type="interval2"' if "lower" in outcome else ""
        formula = f"Surv({response}{kind}) ~ {_formulas.right_side(formula)}"
    formula, names = with_one_spelling(formula, names, list(own), columns)
    uses = column_uses(formula, [*names, *own])
    flags = Flags(
        _positions(_pieces(args.factors), columns),
        _references(args, columns, uses),
        _positions(_formulas.labels(args.formula), columns),
        _positions(_formulas.grouping(args.formula), columns),
    )
    table: dict[str, Any] = dict.fromkeys(names) | own  # one that is only removed is never read
    needed, declared = {}, {}
    for name in (name for name in names if name in uses):
        values, reference = read_variable(name, uses[name], columns, flags)
        in_order = columns.cells(name).is_factor
        table[name] = for_library(values, uses[name], in_order=in_order)
        if uses[name].in_new_rows:
            needed[name] = values
        is_factor = columns.position(name) in flags.factors or (in_order and name in needed)
        if reference is not None or (is_factor and not isinstance(values, Labels)):
            declared[name] = reference
    check_written_dates(formula, table.values())
    check_event_labels(formula, names, columns)
    if args.offset:
        # By name, it adds to the formula's own offsets in predictions, and counts in effects.
        position = columns.position(args.offset)
        name = next((name for name in names if columns.position(name) == position), args.offset)
        if not isinstance(needed.get(name), Labels):
            table[name] = table[name] if name in uses else options["offset"]
            needed[name], options["offset"] = options["offset"], name
    return Inputs(outcome, options, needed, formula, table, declared)


def _rest_for_a_dot(args: argparse.Namespace, names: list[str], columns: Columns) -> list[str]:
    """The columns that a formula, which mentions `names`, takes in by its dot alone."""
    outcome, entry = list(_named(args, _OUTCOME).values()), args.entry
    if not outcome:
        left = args.formula.removesuffix(_formulas.right_side(args.formula))
        entry = entry or _formulas.entry(args.formula)
        outcome = [name for name in _formulas.columns_named(left, names) if name != entry]
    others = columns.others([*_named(args, _OUTCOME + _BY_ROW).values(), *names])
    if args.imputation:
        unused = _positions([args.imputation, *_BOOKKEEPING], columns)
        others = [name for name in others if columns.position(name) not in unused]
        # Over all the tables, any column that tells subjects apart would tell their outcomes too.
        codes = columns.labels(args.imputation).codes
        columns = columns.take(np.flatnonzero(codes == codes[0]))
    return without_copies(others, outcome, entry, columns)


def _positions(names: Collection[str], columns: Columns) -> set[int]:
    return {columns.position(name) for name in names if name in columns}


def _named(args: argparse.Namespace, keys: tuple[str, ...]) -> dict[str, str]:
    return {key: getattr(args, key) for key in keys if getattr(args, key)}


def _factors(args: argparse.Namespace) -> list[str]:
    """The names that are labels whatever their columns hold."""
    chosen = [*_pieces(args.factors), *(name for name, _ in args.reference)]
    return chosen + _formulas.labels(args.formula or "")


def _pieces(arguments: list[str]) -> list[str]:
    """What `_split_names` could give, before the header is known."""
    return [piece for text in arguments for piece in (text, *text.split(",")) if piece.strip()]


def _split_names(arguments: list[str], columns: Columns) -> list[str]:
    """Names may be separated by commas as well as by spaces."""
    parts = [[text] if text in columns else text.split(",") for text in arguments]
    return [name.strip() for names in parts for name in names if name.strip()]

"""From a formula and a table to an outcome and the rows of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._support.messages import Option
from ..._support.typing import Bools, Floats
from ..columns.checks import as_column, check_indexes, check_name, first_index
from ..columns.inputs import check_lengths, read_event
from ..columns.reader import Column, Labels, read_column
from ..columns.tables import check_distinct, named_columns
from ..design.copies import copies_of_outcome
from ..design.covariates import Rows, take_in_place
from ..design.rows import (
    choose_rows,
    complete_rows,
    find_gaps,
    length_of,
    read_row_inputs,
    refuse_no_rows,
    weighted_rows,
)
from ..outcomes.events import lost_censored_rows
from ..outcomes.histories import advice_on_gaps, check_recurrent
from ..outcomes.intervals import Intervals
from ..outcomes.times import Times
from .declared import DeclaredTable, check_references, learn_factor
from .encoder import FormulaEncoder, Layout, as_table, join_strata
from .expansion import SPECIALS, RightSide, expand
from .expressions.evaluation import Recipe, changes_gaps
from .expressions.syntax import Expression, Response, split_formula
from .expressions.values import Coding, Frame, read_variable
from .factors import FittedFactor
from .imputed import Imputations
from .response import (
    check_not_logged,
    outcome_of,
    outcome_on_the_right,
    remarks_on_event,
    without_unknown_status,
)


class FormulaData(NamedTuple):
    outcome: Times | Intervals
    rows: Rows
    cautions: list[UserWarning]


def read_formula(
    formula: str,
    data: Any,
    per_row: Mapping[str, Any],
    *,
    missing: str,
    log_time: bool,
    may_be_logged: bool = False,
    recurrent: bool = False,
    imputations: Imputations | None = None,
) -> FormulaData:
    """`per_row` may hold "entry" and any of `rows.ROW_INPUTS`, as values or as column names."""
    table = as_table(named_columns(data), data, "data")
    response, text = split_formula(formula, table)
    if not may_be_logged:
        check_not_logged(response)
    given = {name: values for name, values in per_row.items() if values is not None}
    named = {name: given.pop(name) for name in list(given) if isinstance(given[name], str)}
    for name in named.values():
        check_name("column", name, list(table))
    on_the_left = [name for part in response.parts.values() for name in part.variables(table)]
    right = expand(text, table, [*on_the_left, *named.values()])
    on_the_right = [name for factor in right.factors.values() for name in factor.variables(table)]
    if not on_the_left:
        raise ValueError(f"The formula's left side must use a column, but it is {formula!r}.")
    if not on_the_right:
        hint = ""
        if right.specials:
            hint = " strata(), cluster() and offset() get no coefficient: to compare the groups "
            hint += "of g, write ~ C(g)."
        raise ValueError(f"The model needs a covariate, but {formula!r} has none.{hint}")
    _check_given_once(response, right, arguments := {*given, *named})
    if recurrent:
        check_recurrent("entry" in {*arguments, *response.parts}, "subjects" in arguments)
    declared = table.factors if isinstance(table, DeclaredTable) else {}
    check_references(declared, right.factors.values())

    roles = {role: [part] for role, part in response.parts.items()} | right.specials
    for role in {"entry", "strata", "offset", "subjects"} & set(named):  # new data need these
        roles[role] = [*roles.get(role, []), Expression.of_column(named[role])]
    given |= {role: table[name] for role, name in named.items() if role not in roles}
    in_roles = [name for parts in roles.values() for e in parts for name in e.variables(table)]
    used = {name: table[name] for name in [*on_the_left, *on_the_right, *in_roles]}
    check_indexes({**{f"column {name!r}": values for name, values in used.items()}, **given})
    entry = as_column("entry", given.pop("entry")) if "entry" in given else None
    reader = _Reader(
        response, right, roles, *_read_columns(used, response), log_time, declared, imputations
    )
    outcome, rows, cautions = reader.read(read_row_inputs(given), entry, missing, recurrent)
    explaining = [*right.factors.values(), *roles.get("strata", ()), *roles.get("offset", ())]
    leaks = outcome_on_the_right(response, explaining, table) or copies_of_outcome(outcome, rows)
    cautions = right.cautions + leaks + cautions
    return FormulaData(outcome, rows._replace(pandas_index=first_index(used.values())), cautions)


def _check_given_once(response: Response, right: RightSide, arguments: set[str]) -> None:
    for special, argument in SPECIALS.items():
        count = len(right.specials.get(argument, ()))
        if count and argument in arguments and argument != "offset":  # offsets add up
            raise ValueError(f"The formula has {special}(), so leave out {argument}=.")
        if count > 1 and argument == "clusters":
            raise ValueError("A formula can have only one cluster() term.")
    if "entry" in arguments and "entry" in response.parts:
        raise ValueError(
            "The formula has Surv(entry, time, event), so leave out " + Option("entry") + "."
        )
    late = sorted({"entry", "subjects"} & arguments)
    if late and response.kind in ("left", "interval2"):
        raise ValueError(
            f'{late[0]}= is not supported with Surv(type="{response.kind}"): delayed entry and '
            "histories need times that are exact or right-censored."
        )


def _read_columns(
    used: Mapping[str, Any], response: Response
) -> tuple[dict[str, Column], dict[str, str]]:
    """The columns, and how to name each when it has gaps."""
    columns = {name: read_variable(name, values) for name, values in used.items()}
    titles = {name: f"column {name!r}" for name in columns}
    check_lengths({titles[name]: len(column.values) for name, column in columns.items()})
    event = response.parts.get("event")
    for name in event.variables(columns) if event else ():
        columns[name], remark = without_unknown_status(response.parts["event"], columns[name])
        titles[name] += remark
    return columns, titles


@dataclass(frozen=True)
class _Reader:
    response: Response
    right: RightSide
    roles: Mapping[str, Sequence[Expression]]  # the response's parts, and the special terms
    columns: Mapping[str, Column]
    titles: Mapping[str, str]
    log_time: bool
    declared: Mapping[str, Any]
    imputations: Imputations | None

    def read(
        self, inputs: dict[str, Any], entry: Any, missing: str, recurrent: bool
    ) -> tuple[Times | Intervals, Rows, list[UserWarning]]:
        title, first = next(iter(zip(self.titles.values(), self.columns.values(), strict=True)))
        n = len(first.values)
        vectors = dict(inputs) if entry is None else {**inputs, "entry": np.sign(entry)}
        check_lengths({title: n, **{name: length_of(v) for name, v in vectors.items()}})
        if n == 0:
            raise ValueError("The data have no rows.")
        gaps, weighted = find_gaps(vectors), weighted_rows(inputs)
        usable = np.ones(n, dtype=bool) if weighted is None else weighted
        frame = Frame(self.columns, usable, inputs.get("counts"), self.imputations)
        gaps = self._gaps(frame, gaps) | gaps
        histories, late = (
            "subjects" in {*inputs, *self.roles},
            entry is not None or "entry" in self.roles,
        )
        blank = bool(gaps) and any(
            self._missing(e, frame).any() for e in self.roles.get("event", ())
        )
        advice = advice_on_gaps(late, histories, blank)
        if self.imputations and not (blank and late):
            advice = "Impute these too, or leave those rows out of every table."
        complete = complete_rows(gaps, missing, advice)
        frame = replace(frame, chosen=usable if complete is None else usable & complete)
        if len(frame) == 0:
            refuse_no_rows()
        for parts in (*self.roles.values(), self.right.factors.values()):
            for expression in parts:
                expression.check_comparisons(self.columns)

        values, recipes = self._numbers(frame, histories or (late and bool(gaps)))
        by_name = len(self.roles.get("offset", ())) > len(self.right.specials.get("offset", ()))
        argument = "values" if "offset" in inputs else "column" if by_name else "none"
        if entry is not None:
            values["entry"] = entry
        if "offset" in values:
            inputs["offset"] = values["offset"] + inputs.get("offset", 0)
        strata_parts = self._labels(frame, inputs)
        if "subjects" in self.roles:
            recipes["subjects"] = [Recipe(self.roles["subjects"][0], as_labels=True)]
        outcome = outcome_of(self.response, values, self.log_time)
        times = None
        if isinstance(outcome, Times):
            outcome = times = outcome._replace(entry=values.get("entry"), recurrent=recurrent)
        selection = choose_rows(n, complete, inputs, times, self.log_time, blank)
        if selection.rows is not None:  # a history may have lost more rows
            frame = replace(frame, chosen=np.bincount(selection.rows, minlength=n) > 0)

        cautions, notes = self._remarks(frame, values.get("event"))
        try:
            columns, encoder = self._covariates(frame, strata_parts, recipes, notes, argument)
        except ValueError as error:
            selection.blame(error)
            raise
        if selection.rows is not None and (np.diff(selection.rows) < 0).any():
            columns = take_in_place(columns, (np.cumsum(frame.chosen) - 1)[selection.rows])
        return outcome, Rows(encoder.layout.names, columns, selection, encoder, None), cautions

    def _remarks(self, frame: Frame, event: Floats | None) -> tuple[list[UserWarning], list[str]]:
        if event is None:
            return [], []
        parts, status = self.response.parts, np.where(frame.chosen, event, np.nan)
        cautions, notes = remarks_on_event(parts["event"], self.columns, status, self.response.kind)
        if not frame.chosen.all() and not (status == 0).any():
            everywhere = Frame(self.columns, np.ones(len(status), dtype=bool))
            gaps = [self._missing(parts[role], everywhere) for role in ("time", "event")]
            cautions += lost_censored_rows(gaps[0] | gaps[1])
        return cautions, notes

    def _gaps(self, frame: Frame, known: Mapping[str, Bools]) -> dict[str, Bools]:
        """The gaps that cost a row. Most expressions need not be evaluated to find theirs."""
        ends = [self.roles[role][0] for role in ("lower", "upper") if role in self.roles]
        expressions = [e for parts in self.roles.values() for e in parts if e not in ends]
        expressions += self.right.factors.values()
        gaps = {
            self.titles[name]: self.columns[name].missing
            for expression in expressions
            for name in ([] if changes_gaps(expression) else expression.variables(self.columns))
        }
        lost = np.logical_or.reduce([~frame.chosen, *gaps.values(), *known.values()])
        frame = replace(frame, chosen=~lost)
        for expression in filter(changes_gaps, expressions):
            gaps[str(expression)] = self._missing(expression, frame)
        if ends:  # one missing end is open, as in R
            lower, upper = (self._missing(end, frame) for end in ends)
            gaps[f"both {ends[0]} and {ends[1]}"] = lower & upper
        return {title: gap for title, gap in gaps.items() if gap.any()}

    def _missing(self, expression: Expression, frame: Frame) -> Bools:
        if not changes_gaps(expression):
            names = expression.variables(self.columns)
            nowhere = np.zeros(len(frame.chosen), dtype=bool)
            return np.logical_or.reduce([nowhere, *(self.columns[name].missing for name in names)])
        missing = Recipe.learn(expression, frame)[1].missing if len(frame) else None
        return frame.in_all_rows(False if missing is None else missing, False)

    def _numbers(
        self, frame: Frame, histories: bool
    ) -> tuple[dict[str, Floats], dict[str, list[Recipe]]]:
        """The response's parts and the offset in all rows, with NaN where they are not used."""
        values: dict[str, Floats] = {}
        recipes: dict[str, list[Recipe]] = {}
        everywhere = Frame(self.columns, np.ones(len(frame.chosen), dtype=bool))
        for role in ("entry", "time", "event", "lower", "upper", "offset"):
            # A row that is left out still has its place in its subject's history.
            rows = everywhere if histories and role in ("entry", "time") else frame
            for expression in self.roles.get(role, ()):
                present = rows
                if rows is everywhere or role in ("lower", "upper"):
                    present = replace(rows, chosen=rows.chosen & ~self._missing(expression, rows))
                column = np.full(len(frame.chosen), np.nan)
                if len(present):
                    recipe, column[present.chosen] = _evaluate(role, expression, present)
                    recipes.setdefault(role, []).append(recipe)
                values[role] = values.get(role, 0) + column
        return values, recipes

    def _labels(self, frame: Frame, inputs: dict[str, Any]) -> list[FittedFactor]:
        """Add the strata, clusters and subjects to `inputs`. Returns the parts of the strata."""

        def in_all_rows(labels: Labels) -> Labels:
            return Labels(frame.in_all_rows(labels.codes, -1), labels.levels)

        for expression in self.roles.get("subjects", ()):
            inputs["subjects"] = self.columns[str(expression)].to_labels().without_unused()
        for expression in self.roles.get("clusters", ()):
            value = Recipe.learn(expression, frame, as_labels=True)[1]
            inputs["clusters"] = in_all_rows(read_column("clusters", value.values).to_labels())
        parts = [FittedFactor.learn(str(e), e, frame, True) for e in self.roles.get("strata", ())]
        factors = [factor for factor, _ in parts]
        if parts:
            strata = join_strata(factors, [codes for _, codes in parts])
            inputs["strata"] = in_all_rows(strata.without_unused())
        return factors

    def _covariates(
        self,
        frame: Frame,
        strata_parts: Sequence[FittedFactor],
        recipes: Mapping[str, Sequence[Recipe]],
        notes: Sequence[str],
        offset_argument: str,
    ) -> tuple[Floats, FormulaEncoder]:
        factors, values, codes = {}, {}, {}
        for text, expression in self.right.factors.items():
            factors[text], values[text] = learn_factor(text, expression, frame, self.declared)
            if isinstance(factors[text].meaning, Coding) or factors[text].is_truth:
                codes[text] = values[text].astype(np.intp, copy=False)
            if self.imputations:
                self.imputations.check_levels(factors[text], values[text])
        layout = Layout.of(self.right.terms, factors)
        check_distinct(layout.names)
        rows = np.flatnonzero(frame.chosen)
        names = [name for e in self.right.factors.values() for name in e.variables(self.columns)]
        types = {name: _type_of(column, frame) for name, column in self.columns.items()}
        names += [name for e in self.roles.get("offset", ()) for name in e.variables(self.columns)]
        variables = {name: self.columns[name].take(rows) for name in names}
        encoder = FormulaEncoder(
            layout, variables, types, codes, strata_parts, recipes, tuple(notes), offset_argument
        )
        return layout.columns(values, len(rows)), encoder


def _evaluate(role: str, expression: Expression, frame: Frame) -> tuple[Recipe, Floats]:
    recipe, value = Recipe.learn(expression, frame)
    title = f"The {role}, {expression},"

    def read(values: Any) -> Floats:
        return read_event(values, title) if role == "event" else as_column(title, values)

    if expression.column is not None:  # so that text is reported in the rows of the input
        read(frame.columns[expression.column])
    numbers = read(value.values)
    open_ended = role in ("entry", "lower", "upper")
    frame.refuse_undefined(expression, np.isnan(numbers) if open_ended else ~np.isfinite(numbers))
    return recipe, numbers


def _type_of(column: Column, frame: Frame) -> Column:
    """Without rows, and with only the levels that the fit saw."""
    if column.levels is not None:
        column = column.take(frame.rows).without_unused_levels()
    return replace(column, values=column.values[:0].copy(), nulls=None)

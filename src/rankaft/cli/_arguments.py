"""The flags of ``rankaft fit``, and the groups of them that other subcommands share."""

from __future__ import annotations

import argparse
from typing import Any

from ._examples import EXAMPLES

SCORES = ("wilcoxon", "logrank", "normal", "cauchy", "gehan", "adaptive")
_FORMATS = ("text", "json", "csv", "markdown", "latex", "html")
FILE_HELP = "CSV, .xlsx, Parquet, .dta, .sav, .xpt or .sas7bdat; - for standard input"
_IN_A_FORMULA = {
    "strata": "strata(a, b)",
    "offset": "offset(a + b)",
    "event_value": "Surv(T, E.isin([1, 3]))",
}


class _Store(argparse.Action):
    """The last value holds, so that a script can override its own defaults, but not quietly."""

    def __call__(
        self, parser: Any, args: argparse.Namespace, values: Any, option_string: str | None = None
    ) -> None:
        given, repeats = (vars(args).setdefault(key, {}) for key in ("given_flags", "repeats"))
        if given.setdefault(self.dest, values) != values:
            message = f"{option_string} was given more than once, and only the last counts."
            if self.nargs == "+":
                message += " To use them all, list them after one flag."
            elif self.dest in _IN_A_FORMULA:
                message += f" To combine them, write {_IN_A_FORMULA[self.dest]} in --formula."
            repeats[self.dest] = message
        setattr(args, self.dest, values)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_command(commands: Any, name: str, **texts: str) -> argparse.ArgumentParser:
    """`texts` are its help, usage and description."""
    parser: argparse.ArgumentParser = commands.add_parser(name, allow_abbrev=False, **texts)
    parser.prog = f"rankaft {name}"
    parser.register("action", None, _Store)
    return parser


def add_fit(commands: Any) -> None:
    fit = add_command(
        commands,
        "fit",
        help="fit a model to a table in a file",
        usage="rankaft fit FILE --time T --event E [options]\n"
        "       rankaft fit FILE --lower L --upper U [options]\n"
        "       rankaft fit FILE --formula 'Surv(T, E) ~ X' [options]\n"
        "       rankaft fit --example NAME [options]",
        description="Fit a model. A positive coefficient means longer survival.",
    )
    source = fit.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help=FILE_HELP)
    source.add_argument("--example", choices=EXAMPLES, help="use a bundled data set")
    _outcome(fit.add_argument_group("outcome").add_argument)
    _covariates(fit.add_argument_group("covariates"))
    _design(fit.add_argument_group("study design").add_argument)
    _inference(fit.add_argument_group("estimate, intervals and tests").add_argument)
    add = fit.add_argument_group("predictions").add_argument
    add("--predict", metavar="NEW_FILE", help="predict for the rows of a file; default: medians")
    add(
        "--standardize",
        nargs="+",
        metavar=("X", "VALUE"),
        help="average over the fit's rows, with X set to each value; default: all its levels",
    )
    add_predictions(add)
    add_reading(fit)
    add = add_output(fit, plot="a forest plot")
    add("--brief", action="store_true", help="the shorter table of a paper")
    add("--save", metavar="MODEL.json", help="save the model, for rankaft predict")


def _outcome(add: Any) -> None:
    add("--time", metavar="T", help="the column of times")
    add("--event", metavar="E", help="the column that is 1, true or yes at a failure")
    add("--event-value", metavar="V", help="the value of E that means a failure")
    add("--causes", nargs="+", metavar="V", help="values of E that compete; a fit for each")
    add("--recurrent", action="store_true", help="a history may hold many events")
    add("--entry", metavar="COLUMN", help="the times after which rows are at risk")
    add("--lower", metavar="L", help="with --upper: the time lies in (L, U]; an empty end is open")
    add("--upper", metavar="U", help="see --lower")
    add("--rounded-to", type=float, metavar="STEP", help="event times were rounded to this step")
    add("--rounding", choices=("nearest", "up", "down"), help="default: nearest")
    add("--no-log-time", action="store_true", help="take times as they are, of any sign")


def _covariates(group: Any) -> None:
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    either("--covariates", nargs="+", default=[], metavar="X", help="default: all other columns")
    either("--formula", help="such as 'age + C(stage)', or whole: 'Surv(time, status == 2) ~ age'")
    add(
        "--factors", nargs="+", default=[], metavar="X", help="columns of numbers to read as labels"
    )
    add(
        "--reference",
        nargs="+",
        action="extend",
        default=[],
        type=_reference,
        metavar="X=LEVEL",
        help="the level that a factor's others are compared with; default: the first",
    )
    add("--offset", metavar="COLUMN", help="a known part of log time")
    add("--drop-missing", action="store_true", help="leave out incomplete rows")
    add("--imputation", metavar="COLUMN", help="it numbers imputed tables, whose fits are pooled")


def _design(add: Any) -> None:
    for name, meaning in (
        ("weights", "sampling weights"),
        ("counts", "frequency weights"),
        ("clusters", "cluster labels"),
        ("strata", "stratum labels"),
        ("subjects", "labels that join rows into one history; needs entry times"),
    ):
        add(flag(name), metavar="COLUMN", help=f"the column of {meaning}")


def _inference(add: Any) -> None:
    methods = ("wald", "score")
    add("--scores", choices=SCORES, default="wilcoxon", help="default: wilcoxon")
    add(
        "--variance",
        type=lambda name: name.replace("-", "_"),
        choices=("auto", "huang", "monte_carlo", "bootstrap", "none"),
        default="auto",
        help="default: auto",
    )
    add("--robust", action="store_true", help="the robust variance, even without clusters")
    add("--resamples", type=int, metavar="N", help="replicates of the bootstrap or Monte Carlo")
    add("--seed", type=seed, default=0, metavar="N", help="for those replicates; default: 0")
    add("--interval", choices=methods, default="wald", help="for coefficients; default: wald")
    add("--level", type=share, default=0.95, help="of every interval; default: 0.95")
    add("--anova", nargs="?", const="wald", choices=methods, help="test each term; default: wald")
    add("--lack-of-fit", action="store_true", help="test the model itself")
    add("--check-form", action="store_true", help="test each straight line against a curve")
    add("--tol", type=float, help="the precision wanted, in standard errors")
    add("--max-iter", type=int, metavar="N", help="about the most evaluations to spend")
    add("--solver", choices=("auto", "bisection"), default="auto", help="default: auto")


def add_predictions(add: Any) -> None:
    add("--quantiles", nargs="+", type=share, metavar="Q", help="times by which a share fails")
    add("--times", nargs="+", type=float, metavar="T", help="survival at these times")
    add("--horizons", nargs="+", type=float, metavar="T", help="mean times, restricted to these")
    add("--compare", action="store_true", help="time ratios of the rows against the first")
    add("--given", metavar="T", help="a time known to be survived, or a column of NEW_FILE")
    add("--tail", choices=("zero", "flat"), help="what survival does beyond the largest residual")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("when the file is ambiguous").add_argument
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    add("--sheet", help="the name of a worksheet of FILE")


def add_output(parser: argparse.ArgumentParser, *, plot: str) -> Any:
    """`plot` says what --plot draws. Returns the function that adds a flag to the group."""
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=_FORMATS, default="text", help="default: text")
    add("--plot", metavar="FILE", help=f"save {plot}: .png, .pdf or .svg")
    add("--report", metavar="FILE.html", help="save one page with the tables and plots")
    return add


def share(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.9, but is {text!r}")


def seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 up, but is {text!r}")
    return int(text)


def _reference(text: str) -> tuple[str, str]:
    column, _, level = (part.strip() for part in text.partition("="))
    if not column or not level:
        raise argparse.ArgumentTypeError(f"must be such as celltype=large, but is {text!r}")
    return column, level

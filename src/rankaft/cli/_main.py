"""The command's order of work, and its one way of failing."""

from __future__ import annotations

import argparse
import errno
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from .._support.optional import require
from . import _fit, _predict, _switching
from ._arguments import flag
from ._messages import Messages
from ._output.figures import save_panels
from ._output.formats import render
from ._output.report import page

# Each has add_parser(commands), check(args) for wrong usage, and run(args, messages).
_COMMANDS = {"fit": _fit, "predict": _predict, "switching": _switching}
_INPUTS, _OUTPUTS = ("file", "predict", "model"), ("plot", "report", "save")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 1 after an error; wrong usage exits with 2."""
    argv = sys.argv[1:] if argv is None else argv
    _choose_encodings()
    parser, commands = parsers()
    args, messages = parser.parse_args(argv), Messages()
    if mistake := _COMMANDS[args.command].check(args):
        commands[args.command].error(mistake)
    try:
        with messages.listening():
            return _print(_run(args, messages, shlex.join(["rankaft", *argv])))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _fail(messages.reword(error) or "There is not enough memory.")
        return 1
    except KeyboardInterrupt:
        return 130


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """That of `rankaft`, and those of its subcommands by name."""
    parser = argparse.ArgumentParser(
        prog="rankaft",
        description="Rank-based accelerated failure time models for censored data.",
        epilog="For a first run: rankaft fit --example veteran",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rankaft {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for command in _COMMANDS.values():
        command.add_parser(commands)
    return parser, dict(commands.choices)


def _choose_encodings() -> None:
    """A file or a pipe gets UTF-8, where Windows would give it a code page."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _fail(message: str) -> None:
    print(f"rankaft: error: {message}", file=sys.stderr)


def _print(text: str) -> int:
    try:
        print(text, flush=True)
    except OSError as error:
        # Windows calls a pipe that its reader has closed an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _run(args: argparse.Namespace, messages: Messages, command: str) -> str:
    for message in getattr(args, "repeats", {}).values():
        warnings.warn(message, stacklevel=1)
    inputs = [name for key in _INPUTS if (name := getattr(args, key, None))]
    outputs = {key: Path(name) for key in _OUTPUTS if (name := getattr(args, key, None))}
    _check_files([Path(name) for name in inputs if name != "-"], outputs)
    document = _COMMANDS[args.command].run(args, messages)
    if "plot" in outputs:
        save_panels(list(document.plot()), outputs["plot"])
    if "report" in outputs:
        source = getattr(args, "example", None) or Path(inputs[0]).name
        content = page(document, messages, "standard input" if source == "-" else source, command)
        outputs["report"].write_text(content, encoding="utf-8", errors="backslashreplace")
    return render(document, messages, args.format)


def _check_files(inputs: list[Path], outputs: dict[str, Path]) -> None:
    """Find before a long fit what would otherwise fail, or do harm, after it."""
    for path in inputs:
        path.stat()
    writers: dict[Path, str] = {}
    for key, path in outputs.items():
        if key != "save":
            require("matplotlib.figure", flag(key))
        if str(path) == "-":
            raise ValueError(f"{flag(key)} needs the name of a file, not standard output.")
        if not path.parent.is_dir():
            raise ValueError(f"Cannot save {path}: there is no folder {path.parent}.")
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{flag(key)} would overwrite the data in {path}.")
        if (other := writers.setdefault(path.resolve(), key)) != key:
            raise ValueError(f"{flag(other)} and {flag(key)} name the same file.")

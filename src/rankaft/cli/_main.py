"""The command's order of work, and its one way of failing."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .._data.formula_text import has_response
from .._support.optional import require
from ._arguments import flag, parse
from ._examples import with_example
from ._messages import Messages
from ._model.analysis import analyse
from ._output.figures import save_forest
from ._output.formats import render
from ._output.report import page


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 1 after an error; wrong usage exits with 2."""
    argv = sys.argv[1:] if argv is None else argv
    args, messages = parse(argv), Messages()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with messages.listening():
            _fit(args, messages, shlex.join(["rankaft", *argv]))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _fail(messages.reword(error) or "There is not enough memory.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str) -> None:
    print(f"rankaft: error: {message}", file=sys.stderr)


def _fit(args: argparse.Namespace, messages: Messages, command: str) -> None:
    for message in args.repeats.values():
        warnings.warn(message, stacklevel=1)
    _check_files(args)
    if args.example:
        args = with_example(args, needs_outcome=not has_response(args.formula))
    analysis = analyse(args, messages)
    if args.plot:
        save_forest(analysis, args.plot)
    if args.report:
        source = args.example or ("standard input" if args.file == "-" else Path(args.file).name)
        content = page(analysis, source, command)
        Path(args.report).write_text(content, encoding="utf-8", errors="backslashreplace")
    print(render(analysis, args.format), flush=True)


def _check_files(args: argparse.Namespace) -> None:
    """Find before a long fit what would otherwise fail, or do harm, after it."""
    inputs = [Path(name) for name in (args.file, args.predict) if name not in (None, "-")]
    for path in inputs:
        path.stat()
    for key in ("plot", "report"):
        if not getattr(args, key):
            continue
        require("matplotlib.figure", flag(key))
        path = Path(getattr(args, key))
        if not path.parent.is_dir():
            raise ValueError(f"Cannot save {path}: there is no folder {path.parent}.")
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{flag(key)} would overwrite the data in {path}.")

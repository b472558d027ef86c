"""From the name of a file to its table."""

from __future__ import annotations

import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from .sheet import Request, Sheet
from .text import read_text
from .typed import read_typed
from .workbook import read_workbook

_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"**COMPRESSED**")  # .xls, gzip, SAS's CPORT
_SIGNATURE_SIZE = 32  # bytes that tell any two formats apart
# Seconds before a bar appears, so that small files show none.
_PATIENCE = 0.5
_BAR_WIDTH = 30


def read_file(path: str, request: Request) -> Sheet:
    """The table in a file, or in standard input if `path` is a dash."""
    if path == "-":
        return read_stream(io.BytesIO(sys.stdin.buffer.read()), request)
    with open(path, "rb") as stream:
        return read_stream(stream if stream.seekable() else io.BytesIO(stream.read()), request)


def read_stream(stream: IO[bytes], request: Request) -> Sheet:
    start = stream.read(_SIGNATURE_SIZE)
    if start.startswith(_OTHER_FORMATS):
        raise ValueError(
            "The file is binary or compressed. Save it as CSV, .xlsx, Parquet, .dta, .sav, .xpt "
            "or .sas7bdat."
        )
    read = read_workbook if start.startswith(b"PK\x03\x04") else read_text
    with _progress(stream) as advance:
        return read_typed(stream, start, request) or read(stream, request, advance)


@contextmanager
def _progress(stream: IO[bytes]) -> Iterator[Callable[[], None]]:
    """A bar on a terminal for the share of `stream` read. It must not need the progress extra."""
    size = max(stream.seek(0, io.SEEK_END), 1)
    stream.seek(0)
    due, shown = time.monotonic() + _PATIENCE, ""

    def advance() -> None:
        nonlocal shown
        if sys.stderr.isatty() and time.monotonic() >= due:
            share = min(stream.tell() / size, 1)
            shown = f"Reading [{'#' * round(share * _BAR_WIDTH):<{_BAR_WIDTH}}] {share:4.0%}"
            print(shown, end="\r", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if shown:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)

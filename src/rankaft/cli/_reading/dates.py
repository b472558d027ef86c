"""Dates in ISO's order, the only one that no reader can take for another day."""

from __future__ import annotations

import re
from datetime import UTC, datetime

# A workbook's date cells come as this text too.
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.,]\d+)?)? ?(Z|[-+]\d\d(:?\d\d)?)?)?")
_ANY_ORDER = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([T ].*)?")


def read_date(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(cell) if _ISO.fullmatch(cell) else None
    except ValueError:  # such as 30 February
        return None


def in_utc(date: datetime) -> datetime:
    """Without its zone, which NumPy cannot hold."""
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def looks_like_date(cell: str) -> bool:
    return bool(_ANY_ORDER.fullmatch(cell))

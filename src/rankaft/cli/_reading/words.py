"""What words mean in a cell: a missing value, or true and false."""

import re
import string

from ..._data.outcomes.events import means_no_status
from .numbers import read_number
from .sheet import fold

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", ".", "?"}
# Stata's and SAS's kinds of missing number, and SEER's empty cell.
MISSING_CODES = {"blank(s)", "._", *(f".{letter}" for letter in string.ascii_lowercase)}
# A factor may mean these.
NO_NUMBER = MISSING | MISSING_CODES | {"none", "missing", "-", "--", "–", "—"}
YES_NO = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}
TRUE_FALSE = dict.fromkeys(("true", "t", "wahr", "vrai"), 1.0)
TRUE_FALSE |= dict.fromkeys(("false", "f", "falsch", "faux"), 0.0)
TRUTH = YES_NO | TRUE_FALSE


def is_no_number(text: str) -> bool:
    return fold(text) in NO_NUMBER or means_no_status(text)


def is_no_status(text: str) -> bool:
    return fold(text) in MISSING_CODES or means_no_status(text)


def level_key(text: str) -> str:
    key = fold(text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", key) if key.endswith("0") else key  # 1.0 is 1


def typed_number(text: str) -> float | None:
    """The value of a flag, with either decimal mark, and with yes for 1."""
    return TRUTH.get(fold(text), read_number(text.replace(",", "."), "."))

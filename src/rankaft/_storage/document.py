"""A JSON object to and from a file, with its format, version and checksum. It runs no code."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

FORMAT, VERSION = "rankaft-model", 1

MAX_BYTES = 2**26  # holds a fit with a million events, and loads in a few seconds
_MAX_DEPTH = 200  # a formula's deepest term takes 130, and Python's parser overflows near 1,000
_MAX_CONTAINERS = 2**21  # each takes thirty times its size in the file
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def to_bytes(fields: dict[str, Any]) -> bytes:
    """A line for each field, so that the head of the file can be read.

    It is all ASCII, and so stays UTF-8 through a text file that was opened in another encoding.
    """
    document = {"format": FORMAT, "version": VERSION, **fields}
    document["sha256"] = checksum(document)
    lines = (
        f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def from_bytes(content: bytes) -> dict[str, Any]:
    """The fields that `to_bytes` was given. Each error's text continues "…, because"."""
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB.")
    _check_nesting(content)
    try:
        document = json.loads(
            content.decode("utf-8-sig"), object_pairs_hook=_object, parse_constant=_refuse_constant
        )
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text.") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON, or has been cut short ({error}).") from None
    if type(document) is not dict or document.get("format") != FORMAT:
        raise ValueError(f'it is not a saved model: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError("its version is not a positive whole number.")
    if version > VERSION:
        raise ValueError(
            f"it has version {version!r:.20} of the format, which is newer than this release's "
            f"{VERSION}. Upgrade rankaft."
        )
    if document.pop("sha256", None) != checksum(document):
        raise ValueError("it has been edited or damaged: its checksum does not match.")
    return {key: value for key, value in document.items() if key not in ("format", "version")}


def checksum(document: dict[str, Any]) -> str:
    """Of the values, so that line endings, spaces and the order of keys do not count."""
    try:
        canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    except ValueError:
        raise ValueError("it has a number that is not finite.") from None
    return hashlib.sha256(canonical.encode()).hexdigest()


def read_file(file: Any) -> bytes:
    """No more than shows that it is too large."""
    if hasattr(file, "read"):
        content = file.read(MAX_BYTES + 1)
        return content.encode(errors="surrogatepass") if isinstance(content, str) else content
    with _path(file).open("rb") as stream:
        return stream.read(MAX_BYTES + 1)


def write_file(file: Any, content: bytes) -> None:
    """The new file takes the place of an old one only when it is whole."""
    if hasattr(file, "write"):
        file.write(content.decode() if hasattr(file, "encoding") else content)
        return
    path = _path(file)
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        path.write_bytes(content)  # a pipe or a device takes it; anything else gives its error
        return
    target = path.resolve()  # so that a link stays a link
    draft = target.with_name(f".rankaft-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _path(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise TypeError(f"file must be a path or an open file, not {type(file).__name__}.")
    return Path(file)


def _check_nesting(content: bytes) -> None:
    """Before parsing, which recurses."""
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens = (marks == ord("[")) | (marks == ord("{"))
    if np.cumsum(np.where(opens[: 2 * _MAX_CONTAINERS], 1, -1)).max(initial=0) > _MAX_DEPTH:
        raise ValueError(f"it is nested more than {_MAX_DEPTH} levels deep.")
    if np.count_nonzero(opens) > _MAX_CONTAINERS:
        raise ValueError(f"it has more than {_MAX_CONTAINERS:,} lists and objects.")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("it has a field twice.")
    return fields


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"it has {name}, which is not JSON.")

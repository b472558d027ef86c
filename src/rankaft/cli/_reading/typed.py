"""Files whose columns have types of their own: Parquet, and those of Stata, SPSS and SAS."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._data.columns.reader import Column, read_column
from ..._support.optional import require
from .sheet import (
    EXACT_WHOLE,
    Cells,
    FileWarning,
    GrowingCells,
    Request,
    Sheet,
    clean,
    fold,
    merged,
    unreadable,
)

# Each format by its first bytes, which standard input has too, and pyreadstat's reader of it.
_PACKAGE_FORMATS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("Stata", "read_dta"),
    rb"\$FL[23]@": ("SPSS", "read_sav"),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport", "read_xport"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
}
_WIDTH = "0123456789."  # may follow the name of a SAS format, as in STAGE12.
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def read_typed(stream: IO[bytes], start: bytes, request: Request) -> Sheet | None:
    """None if the file that has this `start` is of no such format."""
    if start.startswith(b"PAR1\x15"):
        return _read_parquet(stream, request)
    for signature, (kind, reader) in _PACKAGE_FORMATS.items():
        if re.match(signature, start):
            return _read_package_file(stream, request, kind, reader)
    return None


def _read_parquet(stream: IO[bytes], request: Request) -> Sheet:
    parquet = require("pyarrow.parquet", "Reading a Parquet file")
    with unreadable("Parquet file"):
        file = parquet.ParquetFile(stream)
        names = [name for name in file.schema_arrow.names if not _PANDAS_INDEX.fullmatch(name)]
        header = list(map(clean, names))
        positions = request.positions(header)
        table = file.read([names[j] for j in positions])
    # Parquet itself keeps only categories of text.
    described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    categories = {column["name"] for column in described if column["pandas_type"] == "categorical"}
    columns = {}
    for j in positions:
        values = table.column(table.column_names.index(names[j]))
        if values.type.num_fields:
            raise ValueError(
                f"Column {header[j]!r} holds lists or records. Choose others with --covariates."
            )
        # The order of polars' categories is an accident of the rows.
        if any(key.startswith(b"_PL_CATEGORICAL") for key in table.field(names[j]).metadata or ()):
            values = values.cast("large_string")
            categories.add(names[j])
        column = read_column(header[j], values)
        if names[j] in categories and not column.category:
            labels = column.to_labels()
            column = Column(labels.codes, levels=labels.levels, category="unordered")
        columns[j] = _cells(header[j], column)
    return _sheet(header, file.metadata.num_rows, columns)


def _read_package_file(stream: IO[bytes], request: Request, kind: str, reader: str) -> Sheet:
    """pyreadstat gives NaN for each value that the file declares missing."""
    pyreadstat = require("pyreadstat", f"Reading a {kind} file")

    def read(**options: Any) -> Any:
        stream.seek(0)
        with unreadable(f"{kind} file", " If its text is in another code page, pass --encoding."):
            options |= {"encoding": request.encoding, "output_format": "dict"}
            return getattr(pyreadstat, reader)(stream, **options)

    header = read(metadataonly=True)[1].column_names
    positions = request.positions(header)
    data, meta = read(usecols=[header[j] for j in positions or [0]])
    labels = dict(meta.variable_value_labels)
    if kind == "SAS" and meta.variable_to_label:
        formats = {key.rstrip(_WIDTH): v for key, v in _catalogue(pyreadstat, stream).items()}
        labels = {n: formats.get(k.rstrip(_WIDTH), {}) for n, k in meta.variable_to_label.items()}
    columns = {}
    for j in positions:
        name = header[j]
        column = read_column(name, data[name])
        if meta.readstat_variable_types[name] == "float" and column.values.dtype.kind == "f":
            column = replace(column, values=column.values.astype(np.float32))
        columns[j] = _labelled(_cells(name, column), labels.get(name, {}))
    sheet = _sheet(header, len(next(iter(data.values()))), columns)
    described = {name: clean(text) for name, text in meta.column_names_to_labels.items() if text}
    return replace(sheet, descriptions={k: v for k, v in described.items() if fold(k) != fold(v)})


def _catalogue(pyreadstat: Any, stream: IO[bytes]) -> Mapping[str, Mapping[Any, str]]:
    """SAS keeps value labels in a second file, beside the data."""
    if not isinstance(name := getattr(stream, "name", None), str):
        return {}
    for path in Path(name).with_suffix(".sas7bcat"), Path(name).with_name("formats.sas7bcat"):
        if path.is_file():
            with unreadable(f"SAS file, because of {path.name} beside it"):
                return pyreadstat.read_sas7bcat(path, output_format="dict")[1].value_labels
    return {}


def _sheet(header: list[str], n_rows: int, columns: dict[int, Cells]) -> Sheet:
    if not n_rows:
        raise ValueError("The file has a header but no rows of data.")
    return Sheet(header, np.arange(1, n_rows + 1), columns)


def _cells(name: str, column: Column) -> Cells:
    """What a text file of the same table would hold, and the order of any declared levels."""
    values = column.values
    if values.dtype.kind == "m":
        message = f"Column {name!r} holds durations, which are read as days."
        warnings.warn(message, FileWarning, stacklevel=1)
        column = Column(values := values / np.timedelta64(1, "D"))
    is_long_label = values.dtype.kind in "iu" and (np.abs(values) > EXACT_WHOLE).any()
    if column.levels is None and values.dtype.kind in "fiu" and not is_long_label:
        numbers, cells = _as_written(column.to_array()), GrowingCells()
        cells.extend(numbers, numbers[~np.isfinite(numbers)].astype(str).tolist())
        return cells.finish()
    labels = column.to_labels().without_unused()
    texts = [_text(level) + "Z" * bool(column.time_zone) for level in labels.levels]
    gaps = labels.codes < 0
    codes = np.where(gaps, len(texts), labels.codes)
    cells_of_text = merged(np.full(len(codes), np.nan), codes, texts + [""] * int(gaps.any()), None)
    return replace(cells_of_text, in_order=bool(column.category))


def _as_written(numbers: Any) -> Any:
    """In double precision, with a single-precision 0.1 as 0.1, so that `dose <= 0.1` holds."""
    wide = numbers.astype(float)
    if numbers.dtype == np.float32:
        fractional = numbers > np.floor(numbers)
        distinct, inverse = np.unique(numbers[fractional], return_inverse=True)
        wide[fractional] = distinct.astype(str).astype(float)[inverse]
    return wide


def _text(level: Any) -> str:
    if isinstance(level, np.datetime64):
        level = level.astype("datetime64[us]").item()
    if isinstance(level, bytes):
        level = level.decode(errors="backslashreplace")
    return clean(str(level).removesuffix(" 00:00:00") if hasattr(level, "year") else str(level))


def _labelled(cells: Cells, labels: Mapping[Any, str]) -> Cells:
    """Numbers keep their codes beside the labels. Codes that share a label stay apart."""
    present = {*np.unique(cells.numbers).tolist(), *cells.texts} if labels else set()
    used = {code: clean(text) for code, text in labels.items() if code in present and text}
    shared = Counter(map(fold, used.values()))
    used = {
        code: text if shared[fold(text)] == 1 else f"{text} ({str(code).removesuffix('.0')})"
        for code, text in used.items()
    }
    if cells.has_numbers or not used:
        return replace(cells, value_labels=dict(sorted(used.items())))
    texts = [used.get(text, text) for text in cells.texts]
    return replace(merged(cells.numbers, cells.codes, texts, None), in_order=True)

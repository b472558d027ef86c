"""A predictor to and from the fields of the file."""

from __future__ import annotations

from collections.abc import Mapping
from math import comb
from typing import Any, NamedTuple

import numpy as np

from .._data.columns.inputs import MAX_COLUMNS
from .._data.stored import read_encoder, write_encoder, write_labels
from .._data.stored.plain import Value
from .._equations.distributions.base import RobustError
from .._inference.contrast_df import MOST_DIRECTIONS, ContrastDf
from .._prediction.coefficients import Coefficients
from .._prediction.error import StratumError
from .._prediction.new_rows import RowReader
from .._prediction.predictor import KnownBaselines, Predictor
from .curves import optional, read_curve, read_optional, within, write_curve, write_hazard
from .document import from_bytes, read_file, to_bytes, write_file

_ROLES = ("strata", "offset", "entry", "subjects")


class Stored(NamedTuple):
    predictor: Predictor
    n_obs: int
    n_events: int
    columns: Mapping[str, str]  # by role: those that the command used without a formula


def save_model(stored: Stored, file: Any) -> None:
    fields = _write(stored)
    try:
        content = to_bytes(fields)
        _read(from_bytes(content))
    except ValueError as error:
        raise ValueError(
            f"The model is not saved. Its file would not load, because {error}"
        ) from None
    write_file(file, content)


def load_model(file: Any) -> Stored:
    content = read_file(file)
    try:
        return _read(from_bytes(content))
    except ValueError as error:
        name = "The file" if hasattr(file, "read") else repr(str(file))
        raise ValueError(f"{name} cannot be loaded as a model, because {error}") from None


def _write(stored: Stored) -> dict[str, Any]:
    from .. import __version__  # which the package sets after importing this

    predictor, reader = stored.predictor, stored.predictor.reader
    strata = range(len(predictor.baselines.ends))
    laws = map(predictor.baselines.law, strata)
    recurrent = {"hazards": list(map(write_hazard, laws))} if predictor.recurrent else {}
    return {
        "written_by": f"rankaft {__version__}",
        "n_obs": int(stored.n_obs),
        "n_events": int(stored.n_events),
        "log_time": bool(reader.log_time),
        "unit": float(predictor.baselines.unit),
        "has_offset": reader.has_offset,
        "columns": dict(stored.columns),
        "encoder": write_encoder(reader.encoder),
        "coefficients": _write_coefficients(predictor.coefficients),
        "strata": None if reader.strata is None else write_labels(reader.strata),
        "baselines": [_write_baseline(predictor, s) for s in strata],
        **recurrent,
    }


def _read(raw: dict[str, Any]) -> Stored:
    fields = Value(raw, "the model").fields(
        *("written_by", "n_obs", "n_events", "log_time", "unit", "has_offset", "columns"),
        *("encoder", "coefficients", "strata", "baselines"),
        optional=["hazards"],
    )
    fields = {key: Value(value.raw, key) for key, value in fields.items()}
    fields["written_by"].name()
    encoder, has_offset = read_encoder(fields["encoder"].raw), fields["has_offset"].flag()
    if encoder.offsets and not has_offset:
        fields["has_offset"].refuse("must be true, since the encoder has an offset")
    strata = None if fields["strata"].is_null else fields["strata"].labels()
    reader = RowReader(encoder, encoder.column_names, fields["log_time"].flag(), strata, has_offset)
    coefficients = _read_coefficients(fields["coefficients"], reader.names)
    count, recurrent = len(strata or [0]), "hazards" in fields
    with np.errstate(all="ignore"):  # a stranger's numbers may overflow
        listed = fields["baselines"].items(count, count)
        hazards = fields["hazards"].items(count, count) if recurrent else [None] * count
        each = map(_read_baseline, listed, hazards, [coefficients] * count)
        laws, errors, ends, levels = zip(*each, strict=True)
    unit = float(within(fields["unit"], 0, np.inf))
    baselines = KnownBaselines(laws, errors, np.array(ends), np.array(levels), unit)
    columns = {role: v.name() for role, v in fields["columns"].fields(optional=_ROLES).items()}
    n_obs, n_events = (fields[key].whole(0, 2**63) for key in ("n_obs", "n_events"))
    predictor = Predictor(reader, coefficients, baselines, recurrent=recurrent)
    return Stored(predictor, n_obs, n_events, columns)


def _write_coefficients(coefficients: Coefficients) -> dict[str, Any]:
    factor = coefficients.factor
    groups = [
        {"columns": df.columns, "basis": df.basis.T.tolist(), "terms": df.terms.tolist()}
        for df in coefficients.contrast_dfs
    ]
    whole = None
    if [len(df.columns) for df in coefficients.contrast_dfs] == [len(coefficients.names)]:
        whole, groups = {key: groups[0][key] for key in ("basis", "terms")}, []
    return {
        "estimate": coefficients.coef.tolist(),
        "factor": None if factor is None else factor.T.tolist(),
        "df": list(map(optional, coefficients.df)) if np.isfinite(coefficients.df).any() else None,
        "contrast_df": whole,
        **({"group_df": groups} if groups else {}),
        "unbounded": coefficients.flat.tolist(),
    }


def _read_coefficients(value: Value, names: tuple[str, ...]) -> Coefficients:
    keys, p = ("estimate", "factor", "df", "contrast_df", "unbounded"), len(names)
    fields = value.fields(*keys, optional=["group_df"])

    def vectors(value: Value, most: int, least: int, length: int = p) -> Any:
        return value.numbers(len(value.items(most, least)), length)

    def quartic(parts: Mapping[str, Value], columns: list[int]) -> ContrastDf:
        basis = vectors(parts["basis"], MOST_DIRECTIONS, 1, len(columns))
        return ContrastDf(columns, basis.T, parts["terms"].numbers(comb(len(basis) + 3, 4)))

    factor = None if fields["factor"].is_null else vectors(fields["factor"], p, 1).T
    df, quartics = np.full(p, np.inf), []
    if not fields["df"].is_null:
        df[:] = [np.inf if v.is_null else within(v, 1, np.inf) for v in fields["df"].items(p, p)]
    if not fields["contrast_df"].is_null:
        quartics.append(quartic(fields["contrast_df"].fields("basis", "terms"), list(range(p))))
    for group in fields["group_df"].items(MAX_COLUMNS) if "group_df" in fields else ():
        parts = group.fields("columns", "basis", "terms")
        quartics.append(quartic(parts, [j.whole(0, p - 1) for j in parts["columns"].items(p, 1)]))
    flat = vectors(fields["unbounded"], p, 0)
    return Coefficients(names, fields["estimate"].numbers(p), factor, df, flat, quartics)


def _write_baseline(predictor: Predictor, stratum: int) -> dict[str, Any]:
    baselines = predictor.baselines
    error = None if predictor.coefficients.factor is None else baselines.error(stratum)
    plain = {
        "end": float(baselines.ends[stratum]),
        "unbounded_at": list(map(optional, baselines.flat_levels[stratum])),
        "curve": write_curve(baselines.law(stratum), None if error is None else error.law),
    }
    if error is not None:
        plain |= {"centre": error.centre.tolist(), "drift": error.drift.tolist()}
        if error.robust is not None:
            excess, cross, df = error.robust
            plain["robust"] = {"excess": excess.tolist(), "cross": cross.tolist(), "df": float(df)}
    return plain


def _read_baseline(
    value: Value, hazard: Value | None, coefficients: Coefficients
) -> tuple[Any, ...]:
    counts_alone = hazard is not None and not value.has("centre")
    factor, k = None if counts_alone else coefficients.factor, len(coefficients.flat)
    keys = "end", "unbounded_at", "curve"
    if factor is None:
        fields = value.fields(*keys)
    else:
        fields = value.fields(*keys, "centre", "drift", optional=["robust"])
    law, law_error, size = read_curve(fields["curve"], hazard, factor is not None)
    error, robust = None, None
    if factor is not None and law_error is not None:
        p, r = factor.shape
        if "robust" in fields:
            parts = fields["robust"].fields("excess", "cross", "df")
            excess, cross = parts["excess"].numbers(size, size), parts["cross"].numbers(size, r)
            robust = RobustError(excess, cross, float(within(parts["df"], 1, np.inf)))
        centre, drift = fields["centre"].numbers(p), fields["drift"].numbers(size, p)
        error = StratumError(coefficients, law_error, centre, drift, robust)
    levels = [read_optional(item, np.nan) for item in fields["unbounded_at"].items(k, k)]
    return law, error, fields["end"].number(), levels

"""Conversion of arguments to arrays and numbers, with errors that name the cause."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Absent, Argument, Message, in_rows, listing, quoted
from ..._support.typing import Floats
from .reader import NUMBER, is_missing, plain_array, read_series
from .reader import one_dimensional as one_dimensional
from .tables import has_index as has_index


def as_array(name: str, values: Any) -> NDArray[Any]:
    """An array of any type and shape, not necessarily a copy, with nulls as NaN or None."""
    if type(values) is not np.ndarray:
        if (column := read_series(name, values)) is not None:
            return column.to_array()
        if np.ma.isMaskedArray(values):
            filled = values.data.astype(float if values.dtype.kind in "fiub" else object)
            filled[np.ma.getmaskarray(values)] = np.nan
            return np.asarray(filled)
    return plain_array(name, values)


def as_numbers(name: str, values: Any, remedy: str = "") -> NDArray[Any]:
    """A real or boolean array, not necessarily a copy, with NaN for what is missing."""
    if type(values) is not np.ndarray and (column := read_series(name, values)) is not None:
        if column.category:
            raise TypeError(f"{name} must be numeric, but is categorical." + remedy)
        values = column
    array = as_array(name, values)
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind in "mM":
        raise TypeError(
            f"{name} must be numeric, but holds {array.dtype} values. Convert durations to "
            "numbers, for example by dividing by np.timedelta64(1, 'D')."
        )
    items = [np.nan if is_missing(item) else item for item in array.ravel().tolist()]
    wrong = [not isinstance(item, NUMBER) for item in items]
    if any(wrong):
        first = items[wrong.index(True)]
        kind = "text" if isinstance(first, str | bytes) else f"{type(first).__name__} values"
        rows: Any = np.reshape(wrong, (len(array) if array.ndim else 1, -1)).any(axis=1)
        raise TypeError(
            f"{name} must be numeric, but has {kind} such as {first!r:.40} "
            + in_rows(rows)
            + "."
            + remedy
        )
    return np.array(items, dtype=float).reshape(array.shape)


def as_column(name: str, values: Any, remedy: str = "") -> NDArray[Any]:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "fiub":
        return plain_array(name, values)
    return one_dimensional(name, as_numbers(name, values, remedy))


def as_finite(name: str, values: Any) -> Floats:
    array = as_numbers(name, values).astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but is [{listing(array.ravel()[:6])}].")
    return array


def as_coefficients(name: str, values: Any, names: Sequence[str]) -> Floats:
    """One finite value for each covariate. Labelled values are matched by name."""
    if is_labelled(values):
        labels = list(values.keys())
        if sorted(map(str, labels)) != sorted(names):
            raise ValueError(f"{name} must be labelled {quoted(names)}, but has {quoted(labels)}.")
        values = [values[label] for label in names]
    array = np.atleast_1d(as_finite(name, values))
    if array.shape != (len(names),):
        raise ValueError(
            f"{name} must have one value for each of the {len(names)} covariates "
            f"({quoted(names)}), but has shape {array.shape}."
        )
    return array


def first_index(inputs: Iterable[Any]) -> Any:
    return next((values.index for values in inputs if has_index(values)), None)


def is_labelled(values: Any) -> bool:
    """Whether this is a mapping, or a pandas object whose keys are all names."""
    if isinstance(values, Mapping):
        return True
    return has_index(values) and all(isinstance(key, str) for key in list(values.keys()))


def check_indexes(inputs: Mapping[str, Any]) -> None:
    """Refuse pandas objects whose rows are labelled differently: rows pair up by position."""
    indexed = [(name, values.index) for name, values in inputs.items() if has_index(values)]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise ValueError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may not "
                "match. Take them from one data frame, or pass .to_numpy() to pair them by "
                "position."
            )


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, but is {value!r:.60}.")


def check_name(role: str, name: object, known: Sequence[object]) -> None:
    if name not in known:
        raise ValueError(Message(Absent(role, name, known)))


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, but is {value!r:.60}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a number, but is {value!r:.60}.")
    if not low < float(value) < high:
        rule = (
            f"between {low:g} and {high:g}, exclusive"
            if high < np.inf
            else f"finite and above {low:g}"
        )
        raise ValueError(Argument(name) + f" must be {rule}, but is {value}.")


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be a whole number, but is {value!r:.60}.")
    if value < least:
        raise ValueError(Argument(name) + f" must be at least {least}, but is {value}.")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view

"""Labels and small values as strict JSON, and back, with their types intact."""

from __future__ import annotations

import datetime as dt
import math
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import pandas_dtype

from robustpen.data.messages import show
from robustpen.storage.fields import Fields, decoding

#: The size of what a file states without listing it: a range among other labels or values, or
#: the padding of an array of text. A few bytes could otherwise ask for any amount of memory.
MAX_UNLISTED = 2**24
#: Python takes time quadratic in a decimal's exponent to make it a whole number.
_MAX_EXPONENT = 4300


def _zone(zone: Any) -> str | None:
    """A name that pandas reads back; UTC, which keeps the instant, for a zone without one."""
    if zone is None:
        return None
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError):
        return "UTC"
    return str(zone)


def _checked_zone(name: Any) -> str:
    # After this prefix pandas takes the name of any file, and opens it.
    if type(name) is not str or name.startswith("dateutil/"):
        raise TypeError(f"unknown time zone {name!r}")
    return name


def _decimal(text: str) -> Decimal:
    number = Decimal(text)
    if abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"the decimal {text} is out of range")
    return number


def _series(parts: list[Any]) -> pd.Series:
    values, labels = _decode_all(parts[0]), _inner_labels(parts[1])
    if len(values) != len(labels):
        raise ValueError("a Series does not have a label for each value")
    return pd.Series(values, labels)


def _timestamp(parts: list[Any]) -> pd.Timestamp:
    stamp = pd.Timestamp(parts[0])
    return stamp if parts[1] is None else stamp.tz_convert(_checked_zone(parts[1]))


def _array_parts(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biufUO":
        raise TypeError(f"an array of {array.dtype} cannot be saved")
    dtype = {"U": "str", "f": "float64"}.get(array.dtype.kind, array.dtype.name)
    return [dtype, list(array.shape), _encode_all(array.ravel().tolist())]


def _array(parts: list[Any]) -> np.ndarray:
    if parts[0] not in ("str", "object") and np.dtype(parts[0]).kind not in "biuf":
        raise TypeError(f"unknown type of array {parts[0]!r}")
    values = _decode_all(parts[2])
    if parts[0] == "object":
        # np.array would spread a cell that is a tuple over a further axis.
        return np.fromiter(values, dtype=object, count=len(values)).reshape(parts[1])
    if not all(isinstance(v, str if parts[0] == "str" else (int, float)) for v in values):
        raise TypeError(f"an array of {parts[0]} holds something else")
    lengths = [len(value) for value in values] if parts[0] == "str" else []
    if len(lengths) * max(lengths, default=0) > sum(lengths) + MAX_UNLISTED:
        raise ValueError("an array of text is too large")
    # NumPy 1 would wrap a whole number round.
    if np.dtype(parts[0]).kind in "iu" and len(values):
        limits = np.iinfo(parts[0])
        if min(values) < limits.min or max(values) > limits.max:
            raise ValueError(f"a value is too large for {parts[0]}")
    return np.array(values, dtype=parts[0]).reshape(parts[1])


def _encode_all(values: Any) -> list[Any]:
    return [value if type(value) is str else encode_value(value) for value in values]


def _decode_all(values: list[Any]) -> list[Any]:
    if type(values) is not list:
        raise TypeError(f"{values!r:.60} is not a list")
    return [decode_value(value) if isinstance(value, (dict, list)) else value for value in values]


# Tag, type, writer and reader. A subclass comes before its base.
_TYPES: list[tuple[str, type, Callable[[Any], Any], Callable[[Any], Any]]] = [
    ("float", float, repr, float),
    ("na", type(pd.NA), lambda _: None, lambda _: pd.NA),
    ("nat", type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    ("tuple", tuple, _encode_all, lambda parts: tuple(_decode_all(parts))),
    ("dict", dict, lambda d: _encode_all(d.items()), lambda parts: dict(_decode_all(parts))),
    ("set", set, lambda s: _encode_all(sorted(s, key=repr)), lambda parts: set(_decode_all(parts))),
    ("index", pd.Index, lambda i: encode_labels(i), lambda parts: _inner_labels(parts)),
    ("series", pd.Series, lambda s: [_encode_all(s.tolist()), encode_labels(s.index)], _series),
    ("array", np.ndarray, _array_parts, _array),
    ("timestamp", pd.Timestamp, lambda t: [t.isoformat(), _zone(t.tz)], _timestamp),
    ("datetime", dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    ("date", dt.date, dt.date.isoformat, dt.date.fromisoformat),
    ("time", dt.time, dt.time.isoformat, dt.time.fromisoformat),
    ("timedelta", dt.timedelta, lambda t: str(pd.Timedelta(t)), pd.Timedelta),
    (
        "period",
        pd.Period,
        lambda p: [p.ordinal, p.freqstr],
        lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    ),
    (
        "interval",
        pd.Interval,
        lambda i: _encode_all([i.left, i.right, i.closed]),
        lambda parts: pd.Interval(*_decode_all(parts)),
    ),
    ("decimal", Decimal, str, _decimal),
    ("uuid", uuid.UUID, str, uuid.UUID),
    ("bytes", bytes, bytes.hex, bytes.fromhex),
]
_READERS = {tag: reader for tag, _, _, reader in _TYPES}
#: The JSON type of each tag's content, where it is not text.
_CONTENTS = {
    **dict.fromkeys(("na", "nat"), type(None)),
    **dict.fromkeys(("tuple", "dict", "set", "series", "array"), list),
    **dict.fromkeys(("timestamp", "period", "interval"), list),
    "index": dict,
}


def encode_value(value: Any) -> Any:
    """A JSON value, or ``{tag: parts}`` for a type that JSON lacks; TypeError if there is none."""
    if isinstance(value, (np.datetime64, np.timedelta64)):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return _encode_all(value)
    for tag, kind, writer, _ in _TYPES:
        if isinstance(value, kind):
            return {tag: writer(value)}
    raise TypeError(
        f"{show(value)}, of type {type(value).__name__}, cannot be saved; "
        "use text, numbers or dates as labels and categories"
    )


def decode_value(state: Any) -> Any:
    """The inverse of :func:`encode_value`."""
    if isinstance(state, list):
        return _decode_all(state)
    if not isinstance(state, dict):
        return state
    ((tag, parts),) = state.items()
    if type(parts) is not _CONTENTS.get(tag, str):
        raise TypeError(f"a value of type {tag!r:.60} cannot be {parts!r:.60}")
    return _READERS[tag](parts)


def encode_labels(labels: pd.Index) -> dict[str, Any]:
    """Any pandas index as JSON values."""
    return {"names": _encode_all(labels.names), **_index_parts(labels)}


def _index_parts(labels: pd.Index) -> dict[str, Any]:
    if isinstance(labels, pd.RangeIndex):
        return {"kind": "range", "range": [labels.start, labels.stop, labels.step]}
    if isinstance(labels, pd.MultiIndex):
        levels = [encode_labels(level) for level in labels.levels]
        return {"kind": "multi", "levels": levels, "codes": [c.tolist() for c in labels.codes]}
    if isinstance(labels, pd.CategoricalIndex):
        return {
            "kind": "categorical",
            "categories": encode_labels(labels.categories),
            "codes": labels.codes.tolist(),
            "ordered": bool(labels.ordered),
        }
    if isinstance(labels, (pd.DatetimeIndex, pd.TimedeltaIndex)):
        return {
            "kind": "dates" if isinstance(labels, pd.DatetimeIndex) else "durations",
            "ticks": labels.asi8.tolist(),
            "unit": labels.unit,
            "zone": _zone(getattr(labels, "tz", None)),
            "regular": labels.freq is not None,
        }
    dtype = labels.dtype
    kept = dtype.kind in "biuf" and "[" not in dtype.name
    name = dtype.name if kept or dtype.name in ("object", "string") else None
    if name is None and labels.empty:
        name = "object"  # What pandas would infer from no values.
    return {"kind": "values", "dtype": name, "values": _encode_all(labels.tolist())}


def decode_labels(state: dict[str, Any]) -> pd.Index:
    """The inverse of :func:`encode_labels`."""
    with decoding("a list of labels"):
        labels = _index(Fields(state, {})).set_names(_decode_all(state["names"]))
        # A range may be too long to have a length, and a label may be a list.
        len(labels)
        if labels.dtype == object and labels.nlevels == 1:
            hash(tuple(labels))
        return labels


def _inner_labels(state: dict[str, Any]) -> pd.Index:
    labels = decode_labels(state)
    if isinstance(labels, pd.RangeIndex) and len(labels) > MAX_UNLISTED:
        raise ValueError("a range of labels is too long")
    return labels


def _whole_numbers(values: Any) -> list[int]:
    if type(values) is not list or not set(map(type, values)) <= {int}:
        raise TypeError(f"{values!r:.60} is not a list of whole numbers")
    return values


def _index(saved: Fields) -> pd.Index:
    kind = saved.one_of("kind", ("range", "multi", "categorical", "values", "dates", "durations"))
    if kind == "range":
        start, stop, step = _whole_numbers(saved.values["range"])
        return pd.RangeIndex(*np.array([start, stop, step], dtype=np.int64))
    if kind == "multi":
        levels = [_inner_labels(level) for level in saved.value("levels", list)]
        return pd.MultiIndex(levels, list(map(_whole_numbers, saved.value("codes", list))))
    if kind == "categorical":
        categories = _inner_labels(saved.value("categories", dict))
        dtype = pd.CategoricalDtype(categories, saved.value("ordered", bool))
        codes = _whole_numbers(saved.values["codes"])
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, dtype=dtype))
    if kind == "values":
        name = saved.value("dtype", str, optional=True)
        named = name in (None, "object", "string")
        if not named and ("[" in name or pandas_dtype(name).kind not in "biuf"):
            raise TypeError(f"unknown type of label {name!r}")
        return pd.Index(_decode_all(saved.values["values"]), dtype=name, tupleize_cols=False)
    letter, unit = "M" if kind == "dates" else "m", saved.one_of("unit", ("s", "ms", "us", "ns"))
    ticks = np.array(_whole_numbers(saved.values["ticks"]), dtype=np.int64)
    index = pd.Index(ticks.view(f"{letter}8[{unit}]"))
    if saved.values["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(_checked_zone(saved.values["zone"]))
    return type(index)(index, freq="infer") if saved.value("regular", bool) else index

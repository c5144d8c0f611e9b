"""Read tables and columns of any library and dtype as plain pandas and NumPy."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from robustpen.data.dask_order import is_dask, shuffles, unpaired
from robustpen.data.limits import check_memory
from robustpen.data.messages import listing, nearest, show
from robustpen.data.number_text import HEADER_ROWS, header_advice, looks_numeric, numbers_as_text
from robustpen.warning_filters import imported

_NUMBERS = {"integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}


def to_pandas(data: Any) -> Any:
    """Polars, Arrow and structured arrays as pandas, and masks as NaN; the rest as it came."""
    if shuffles(data):
        raise unpaired("a Dask collection that is computed by itself")
    library = type(data).__module__.partition(".")[0]
    if library == "polars":
        if hasattr(data, "collect"):
            data = data.collect()
        if hasattr(data, "get_columns"):
            return pd.DataFrame({part.name: _from_polars(part) for part in data.get_columns()})
        return pd.Series(_from_polars(data), name=data.name or None)
    if library == "pyarrow" and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if is_dask(data) and isinstance(data._meta, np.ma.MaskedArray):
        data = data.compute()
    if isinstance(data, np.ndarray) and data.dtype.names:
        if isinstance(data, np.ma.MaskedArray):
            data = {name: _unmasked(data[name]) for name in data.dtype.names}
        return pd.DataFrame(data)
    return _unmasked(data) if isinstance(data, np.ma.MaskedArray) else data


def _unmasked(values: np.ma.MaskedArray) -> np.ndarray:
    plain, mask = np.asarray(values.data), np.ma.getmaskarray(values)
    if plain.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", plain.dtype), plain)
    return np.where(mask, np.nan, plain.astype(float if plain.dtype.kind in "iuf" else object))


def _from_polars(column: Any) -> Any:
    # Polars' own to_pandas needs PyArrow, and orders a Categorical's levels by first appearance.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    values = column.to_numpy()
    # A nested column has to fit into the frame even where nothing reads it.
    return values if values.ndim == 1 else np.fromiter(values, object, len(values))


def own_index(data: Any) -> pd.Index | None:
    """The row labels of a pandas object."""
    return data.index if isinstance(data, (pd.Series, pd.DataFrame)) else None


def needed_entries(
    data: Mapping[Hashable, Any], needed: Sequence[Hashable]
) -> tuple[dict[Hashable, Any], pd.Index]:
    """Some entries of new data, and its rows, which other entries settle only if these do not."""
    absent = [label for label in needed if label not in data]
    if absent:
        raise missing_columns(absent, data)
    entries = {label: data[label] for label in needed}
    sized = [
        values
        for values in (*entries.values(), *data.values())
        if is_list_like(values, allow_sets=False)
        and isinstance(values, Sized)
        and not isinstance(values, Mapping)
    ]
    n = len(sized[0]) if sized else 1
    indexes = (own_index(values) for values in sized if len(values) == n)
    return entries, next((index for index in indexes if index is not None), pd.RangeIndex(n))


def check_unique(columns: pd.Index, what: str) -> None:
    """Raise if two columns share a name."""
    if not columns.is_unique:
        twice = list(columns[columns.duplicated()].unique())
        raise ValueError(f"{what} has duplicate column names: {listing(twice)}; rename or drop one")


def locate(frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    """Positions of the named columns in new data. Only those must be present and unique."""
    columns = frame.columns.to_flat_index()
    if columns.equals(labels):
        return np.arange(len(labels))
    wanted = np.arange(len(columns)) if columns.is_unique else np.flatnonzero(columns.isin(labels))
    columns = columns if columns.is_unique else columns[wanted]
    check_unique(columns, "the new data")
    positions = columns.get_indexer(labels)
    if (positions < 0).any():
        raise missing_columns(list(labels[positions < 0]), frame)
    return wanted[positions]


def missing_columns(labels: Sequence[Hashable], data: Any) -> ValueError:
    """The error for a frame or dict of new data that lacks columns of the model."""
    noun = "column" if len(labels) == 1 else "columns"
    title = misplaced_header(data, labels) if isinstance(data, pd.DataFrame) else ""
    return ValueError(
        f"the new data is missing the {noun} {listing(labels)}{title or nearest(labels[0], data)}"
    )


def misplaced_header(frame: pd.DataFrame, names: Iterable[Hashable]) -> str:
    """A clause, to follow an unknown name, if a row near the top is a header with one of these."""
    top, wanted = frame.head(HEADER_ROWS), set(names)
    # Below a title without separators, read_csv makes all columns but the last the index.
    cells = np.c_[top.index.to_frame().to_numpy(dtype=object), top.to_numpy(dtype=object)]
    cells = cells[:, 1:] if top.index.inferred_type == "integer" else cells
    for row, values in enumerate(cells):
        given = values[pd.notna(values)].tolist()
        if not all(isinstance(value, str) for value in given):
            continue
        # A category comes again further down, and a name does not.
        named = [j for j, v in enumerate(values) if isinstance(v, str) and v.strip() in wanted]
        once = any(list(map(str, cells[:, j])).count(values[j]) == 1 for j in named)
        if once and looks_numeric(pd.Series(given)).mean() < 0.5:
            return f"; {header_advice(row)}"
    return ""


def kind(column: pd.Series) -> str:
    """What a column holds: "number", "boolean", "category", "date", "complex" or "text"."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or _is_dictionary(dtype):
        return "category"
    if dtype.kind != "O":
        kinds = {"b": "boolean", "c": "complex", "M": "date", "m": "date"}
        return "number" if dtype.kind in "iuf" else kinds.get(dtype.kind, "text")
    values = column.to_numpy(dtype=object)
    found = infer_dtype(values[pd.notna(values)], skipna=False)
    if found in ("boolean", "complex"):
        return found
    return "number" if found in _NUMBERS else "date" if found in _DATES else "text"


def _is_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def decoded(column: pd.Series) -> pd.Series:
    """The column, as a Categorical if it is backed by an Arrow dictionary."""
    if not _is_dictionary(column.dtype):
        return column
    # Polars' indices are unsigned, which older releases of PyArrow do not convert.
    own = column.dtype.pyarrow_dtype
    signed = imported("pyarrow").dictionary("int64", own.value_type, own.ordered)
    values = column.array.__arrow_array__().cast(signed).to_pandas()
    return pd.Series(values.array, column.index, name=column.name)


def real_column(column: pd.Series, what: str, fix: str = "") -> np.ndarray:
    """A column as float64, with NaN where it is missing."""
    found = kind(column)
    if found == "category":
        column = decoded(column).astype(object)
        found = kind(column)
    if found == "text" and column.dtype == object:
        column = column.map(lambda cell: int(cell) if isinstance(cell, (bool, np.bool_)) else cell)
        found = kind(column)
    if found not in ("number", "boolean"):
        raise ValueError(f"{what} must be numeric, but {_describe(column, found, fix)}")
    if column.dtype.kind != "O":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = column.to_numpy(dtype=object)
    return np.where(pd.isna(values), np.nan, values).astype(np.float64)


def _describe(column: pd.Series, found: str, fix: str) -> str:
    if found == "complex":
        return "holds complex numbers; take their real part or modulus"
    if found == "date":
        return "holds dates or times; convert them to numbers, such as days since a start"
    values = column.dropna().astype(object)
    if looks_numeric(values).mean() > 0.5:
        return numbers_as_text(column)
    return f"holds text such as {show(values[~looks_numeric(values)].iloc[0])}{fix}"


def real_frame(frame: pd.DataFrame, fix: str = "") -> np.ndarray:
    """A frame as a contiguous float64 matrix: a view where pandas already holds it so."""
    check_memory(*frame.shape)
    dtypes = set(frame.dtypes.tolist())
    if all(dtype.kind in "biuf" for dtype in dtypes):
        if all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return contiguous(frame.to_numpy(dtype=np.float64))
        return contiguous(frame.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtypes == {np.dtype(object)}:
        with suppress(ValueError):
            cells = pd.Series(frame.to_numpy().ravel(), dtype=object)
            return real_column(cells, "a cell").reshape(frame.shape)
    X = np.empty(frame.shape, order="F")
    for j, (label, column) in enumerate(frame.items()):
        X[:, j] = real_column(column, f"column {show(label)}", fix)
    return X


def real_columns(frame: pd.DataFrame, positions: Any) -> np.ndarray:
    """Some columns of a frame as a float64 matrix."""
    # read_csv keeps each column apart, and pandas then selects far more slowly than it converts.
    wide = len(positions) > max(frame.shape[1] / 2, len(frame))
    if wide and all(dtype.kind in "biuf" for dtype in set(frame.dtypes.tolist())):
        return contiguous(real_frame(frame)[:, positions])
    return real_frame(frame.take(positions, axis=1))


def contiguous(array: np.ndarray) -> np.ndarray:
    """The array itself if compiled code can read it, or else a float64 copy."""
    flags = array.flags
    if array.dtype == np.float64 and flags.aligned and (flags.c_contiguous or flags.f_contiguous):
        return array
    if array.ndim == 2:
        check_memory(*array.shape)
    return np.array(array, dtype=np.float64, order="K")

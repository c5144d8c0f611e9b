"""The data that a formula reads: a frame, and per-row values that are not in it."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustpen.caching import cached_property
from robustpen.data.frames import decoded, kind, needed_entries, own_index, real_column, to_pandas
from robustpen.data.messages import show
from robustpen.data.rows import Rows, index_mismatch, subset_positions


class FormulaData:
    """Columns by name. ``extras`` holds matrices from a dict, and the caller's per-row arrays.

    Given ``needed``, the other entries of a dict are left out, and so may have any shape.
    """

    def __init__(self, data: Any, what: str, needed: Sequence[Hashable] | None = None) -> None:
        labelled = own_index(data) is not None
        data = to_pandas(data)
        self.extras: dict[Hashable, Any] = {}
        if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            data = pd.DataFrame(data)
        elif isinstance(data, Mapping):
            labelled = any(own_index(values) is not None for values in data.values())
            data, rows = (data, None) if needed is None else needed_entries(data, needed)
            data = self._split(data, what, rows)
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"{what} must be a DataFrame or a dict of columns, since a formula finds "
                f"columns by name, not {type(data).__name__}"
            )
        if isinstance(data.columns, (pd.MultiIndex, pd.CategoricalIndex)):
            data = data.set_axis(data.columns.to_flat_index().astype(object), axis=1)
        self.frame: pd.DataFrame = data
        #: The table before its cells were filled or repaired, if they were.
        self.given: FormulaData | None = None
        self.n_given = len(data)
        self.matrices = list(self.extras)
        self.rows = Rows(data.index, labelled)
        self.labels: list[Hashable] = data.columns.tolist()
        self.positions = {label: j for j, label in enumerate(self.labels)}

    def _split(
        self, data: Mapping[Hashable, Any], what: str, rows: pd.Index | None
    ) -> pd.DataFrame:
        index = next((i for i in map(own_index, data.values()) if i is not None), None)
        lengths = {label: len(values) for label, values in data.items() if np.ndim(values)}
        n = next(iter(lengths.values()), 1)
        columns = {}
        for label, values in data.items():
            if lengths.get(label, n) != n:
                raise ValueError(
                    f"lengths differ in {what}: {show(label)} has {lengths[label]} rows "
                    f"and {show(next(iter(lengths)))} has {n}"
                )
            if index is not None and own_index(values) is not None:
                if not values.index.equals(index):
                    raise index_mismatch(show(label), f"the rest of {what}")
            elif label in lengths:
                values = to_pandas(values)
            if np.ndim(values) > 1:
                self.extras[label] = values
            else:
                columns[label] = values.array if isinstance(values, pd.Series) else values
        if index is None:
            index = pd.RangeIndex(n) if rows is None else rows
        return pd.DataFrame(columns, index=index)

    @cached_property
    def kinds(self) -> list[str]:
        """The NumPy kind of each column's dtype."""
        return [dtype.kind for dtype in self.frame.dtypes.tolist()]

    def is_numeric(self, j: int) -> bool:
        """Whether column j holds numbers."""
        found = self.kinds[j]
        return found in "iuf" or (found == "O" and kind(self.frame.iloc[:, j]) == "number")

    def __contains__(self, label: Hashable) -> bool:
        return label in self.positions or label in self.extras

    def __len__(self) -> int:
        return len(self.frame)

    def restrict(self, subset: Any) -> None:
        """Keep the rows that ``subset`` chooses."""
        positions = subset_positions(subset, self.frame.index)
        self.frame, self.rows = self.frame.take(positions), self.rows.take(positions)
        self.extras = {label: rows_of(values, positions) for label, values in self.extras.items()}

    def with_frame(self, frame: pd.DataFrame) -> FormulaData:
        """The same table with other values. It keeps this one as ``given``."""
        table = copy.copy(self)
        vars(table).pop("kinds", None)
        table.frame, table.given = frame, self
        return table

    def adopt(self, name: str, values: Any) -> bool:
        """Treat a caller's variable as a column, if it has a value for each row."""
        converted = to_pandas(values)
        arrays = (np.ndarray, list, range, pd.Series, pd.DataFrame, pd.Index, pd.Categorical)
        if not isinstance(converted, arrays) or getattr(converted, "ndim", 1) == 0:
            return False
        if len(converted) not in (self.n_given, len(self)):
            return False
        located = self.rows.locate(name, values if converted is values else range(len(converted)))
        self.extras[name] = rows_of(converted, located)
        return True

    def column(self, label: Hashable) -> Any:
        """A copy in the widest plain dtype, so that code in a formula sees one kind of data."""
        if label in self.positions:
            return plain(self.frame.iloc[:, self.positions[label]])
        values = self.extras[label]
        if isinstance(values, pd.DataFrame):
            return values.set_axis(self.frame.index).copy()
        if np.ndim(values) > 1:
            return np.array(values)
        return plain(pd.Series(getattr(values, "array", values), index=self.frame.index))


def rows_of(values: Any, rows: np.ndarray) -> Any:
    """Rows of a pandas object, an array or a list, by position or by mask."""
    if isinstance(values, (pd.Series, pd.DataFrame)):
        return values.iloc[rows]
    if isinstance(values, (list, range)):
        values = np.asarray(values) if np.ndim(values) > 1 else pd.Series(values).to_numpy()
    return values[rows]


def plain(column: pd.Series) -> pd.Series:
    """A copy as int64, float64, bool or object; categories and dates stay as they are."""
    found = kind(column)
    if found in ("category", "date", "complex"):
        return decoded(column).copy()
    gaps = column.isna().to_numpy(dtype=bool)
    whole = column.dtype.kind in "iu" or pd.api.types.infer_dtype(column) == "integer"
    if found == "number" and whole and not gaps.any() and _fits_int64(column):
        values = column.to_numpy(dtype=np.int64)
    elif found == "number":
        values = real_column(column, "the column")
    elif found == "boolean" and not gaps.any():
        values = column.to_numpy(dtype=bool)
    else:
        values = np.where(gaps, np.nan, column.to_numpy(dtype=object))
    return pd.Series(values, column.index, dtype=values.dtype, name=column.name, copy=True)


def _fits_int64(column: pd.Series) -> bool:
    return column.empty or max(int(column.max()), -int(column.min())) < 2**63

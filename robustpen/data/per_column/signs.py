"""Read ``positive``: True, names of columns or terms, or a mask."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool

from robustpen.data.messages import show
from robustpen.data.per_column.names import ColumnNames

_FORMS = "True, a list of column or term names, or a mask of True and False"


def positive_mask(given: Any, columns: ColumnNames) -> np.ndarray | None:
    """Return which slopes are held at 0 or above; None if none is."""
    if given is None or (is_bool(given) and not given):
        return None
    mask = (
        np.ones(columns.encoder.n_columns, dtype=bool) if is_bool(given) else _some(given, columns)
    )
    groups = columns.groups
    if groups is not None and (shared := mask & (groups.sizes[groups.ids] > 1)).any():
        j = int(shared.argmax())
        raise ValueError(
            f"positive cannot hold {show(columns.encoder.names[j])}, which is in the group "
            f"{show(groups.names[groups.ids[j]])} of {groups.sizes[groups.ids[j]]} columns; list "
            "only columns that are groups of one, or take it out of penalty_groups"
        )
    return mask if mask.any() else None


def _some(given: Any, columns: ColumnNames) -> np.ndarray:
    flat = isinstance(given, Iterable) and getattr(given, "ndim", 1) == 1
    if not flat or isinstance(given, Mapping):
        raise TypeError(f"positive must be {_FORMS}, not {show(given)}")
    entries = columns.listed(given)
    if entries and all(map(is_bool, entries)):
        flags = given if isinstance(given, pd.Series) else entries
        marked, of_ones = columns.one_each("positive", flags, "a list of names")
        if any(of_ones):
            raise ValueError(
                "positive marks a column of ones, which is the intercept and has no sign; "
                "mark only slopes, or pass positive=True for all of them"
            )
        return np.array(marked, dtype=bool)
    # A mask of zeros and ones must not pass for the names of columns that are numbered.
    binary = all(
        isinstance(entry, (int, float, np.number)) and entry in (0, 1) for entry in entries
    )
    if any(map(is_bool, entries)) or (binary and len(set(entries)) < len(entries)):
        raise TypeError(f"positive must be {_FORMS}, not {show(given)}")
    mask = np.zeros(columns.encoder.n_columns, dtype=bool)
    mask[columns.positions("positive", entries)] = True
    return mask

"""Read ``penalty_factor``: an array, or a mapping by the name of a column, term or group."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from robustpen import checks
from robustpen.data.matrices import real_vector
from robustpen.data.messages import show
from robustpen.data.per_column.names import ColumnNames


def penalty_factors(given: Any, columns: ColumnNames) -> np.ndarray:
    """One factor for each design column. An array may also cover the columns of ones."""
    if given is None:
        return np.ones(columns.encoder.n_columns)
    if isinstance(given, Mapping):
        return _by_name(given, columns)
    if columns.is_by_name(given):
        return _by_name(given.to_dict(), columns)
    values = real_vector(given, "penalty_factor")
    factors = np.array(columns.one_each("penalty_factor", values, "a dict by name")[0], dtype=float)
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise ValueError("penalty_factor must be finite and not negative")
    return factors


def _by_name(given: Mapping[Hashable, Any], columns: ColumnNames) -> np.ndarray:
    known, factors = columns.known, np.ones(columns.encoder.n_columns)
    for name in columns.widest_first("penalty_factor", given):
        value = checks.number(f"penalty_factor[{show(name)}]", given[name], 0.0, closed=True)
        if name not in known and value != 0:
            raise ValueError("penalty_factor cannot penalise 'Intercept'")
        factors[list(known.get(name, ()))] = value
    return factors

"""Which kind of columns holds a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.solvers.linalg.columns import Columns
from robustpen.solvers.linalg.dense import DenseColumns
from robustpen.solvers.linalg.sparse import SparseColumns, compressed

# An array is stored sparsely if under this share of a sample of its rows is nonzero.
_SPARSE_SHARE = 0.2
_SAMPLED_ROWS = 100
# Short or wide arrays stay dense: they are in the cache, or have a sketch.
_FEWEST_SPARSE_ROWS = 4000
_SPARSE_ROWS_PER_COLUMN = 10


def _is_mostly_zero(X: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether a tall array, such as one of dummies, is cheaper to solve on as sparse."""
    if len(rows) < _FEWEST_SPARSE_ROWS or X.shape[1] > len(rows) / _SPARSE_ROWS_PER_COLUMN:
        return False
    some = X[rows[:: len(rows) // _SAMPLED_ROWS]]
    return bool(np.count_nonzero(some) < _SPARSE_SHARE * some.size)


def make_columns(
    X: Any, rows: np.ndarray, w: np.ndarray, intercept: bool, keep_constant: bool
) -> Columns:
    """Return the standardised columns of these rows, whose weights ``w`` sum to 1."""
    columns: Columns
    if isinstance(X, np.ndarray) and _is_mostly_zero(X, rows):
        columns = SparseColumns(compressed(X, rows), w, intercept, keep_constant)
    elif isinstance(X, np.ndarray):
        columns = DenseColumns(np.require(X, float, "A"), rows, w, intercept, keep_constant)
    else:
        whole = len(rows) == X.shape[0] and np.array_equal(rows, np.arange(len(rows)))
        part = X if whole else X[rows].sorted_indices()
        columns = SparseColumns(part, w, intercept, keep_constant)
    check_norms(columns.norms)
    return columns


def check_norms(norms: np.ndarray) -> None:
    """Raise if the length of a column has overflowed. The first is the intercept's."""
    if not np.isfinite(norms).all():
        column = np.flatnonzero(~np.isfinite(norms))[0]
        raise ValueError(f"column number {column} of the design overflows: change its units")

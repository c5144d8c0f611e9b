"""Turn array-like and sparse input into float64 matrices, and look at their values."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from robustpen.data.frames import contiguous, real_column, real_frame, to_pandas
from robustpen.data.limits import check_memory
from robustpen.data.messages import show
from robustpen.warning_filters import imported, keeping_filters

#: A contiguous float64 ndarray, or a canonical float64 ``scipy.sparse.csc_array``.
Matrix = Any

NO_COLUMNS = np.empty(0, dtype=np.intp)


def is_sparse(data: object) -> bool:
    """Whether this is a SciPy sparse matrix; nobody has one unless SciPy's module is loaded."""
    module = sys.modules.get("scipy.sparse")
    return hasattr(data, "tocsc") and module is not None and module.issparse(data)


def real_array(data: Any, what: str) -> np.ndarray:
    """Anything array-like as float64 of the same shape, with NaN for missing or masked values."""
    if type(data) is np.ndarray and data.dtype.kind in "biuf":
        return contiguous(data)
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame):
        return real_frame(data, "; from_formula codes text as categories")
    if isinstance(data, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        return contiguous(real_column(pd.Series(data), what))
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{what} must be rectangular, but its rows differ in length") from error
    if array.dtype.kind in "biuf":
        return contiguous(array)
    if array.ndim == 0:
        raise TypeError(f"{what} must be an array of numbers, not {show(data)}")
    return real_column(pd.Series(array.ravel()), what).reshape(array.shape)


def real_vector(data: Any, what: str) -> np.ndarray:
    """One column of numbers, as a new float64 vector."""
    if is_sparse(data) and (len(data.shape) == 1 or data.shape[1] == 1):
        data = data.toarray()
    array = real_array(data, what)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{what} must be one-dimensional (one column), not of shape {array.shape}")
    return array.flatten()


def real_matrix(data: Any, what: str) -> Matrix:
    """A dense or sparse matrix; 1-D input is one column."""
    if is_sparse(data):
        return _canonical(data, what)
    if isinstance(data, pd.DataFrame) and _all_sparse(data):
        with keeping_filters():  # pandas imports SciPy here.
            return _canonical(data.sparse.to_coo(), what)
    array = real_array(data, what)
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} must have one or two dimensions, not the shape {array.shape}")
    return array if array.ndim == 2 else array[:, None]


def as_table(data: Any, what: str) -> Any:
    """A frame or matrix whose columns can be cut out, with cells that need not be numbers."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, (list, tuple)):
        # One word in a list would turn every number into text.
        cells = np.array(data, dtype=object)
        flat = cells.ndim == 1 and not any(map(is_list_like, cells))
        data = cells if flat or cells.ndim == 2 else data
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        return data if data.ndim == 2 else data[:, None]
    return real_matrix(data, what)


def _all_sparse(frame: pd.DataFrame) -> bool:
    dtypes = set(frame.dtypes.tolist())
    return bool(dtypes) and all(
        isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes
    )


def _canonical(matrix: Any, what: str) -> Matrix:
    """Sorted CSC without duplicates.

    SciPy's conversions may sort their source in place, so they only ever see a new wrapper.
    """
    sparse = imported("scipy.sparse")
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{what} must hold real numbers, not {matrix.dtype}")
    if len(matrix.shape) > 2:
        raise ValueError(f"{what} must have one or two dimensions, not the shape {matrix.shape}")
    if len(matrix.shape) == 1:
        matrix = matrix.copy().reshape((-1, 1))
    if matrix.format not in ("csc", "csr"):
        entries = matrix.tocoo()
        values = entries.data.astype(np.float64)
        return sparse.coo_array((values, (entries.row, entries.col)), shape=matrix.shape).tocsc()
    parts = (contiguous(matrix.data), *map(np.ascontiguousarray, (matrix.indices, matrix.indptr)))
    wrap = sparse.csc_array if matrix.format == "csc" else sparse.csr_array
    try:
        X = wrap(parts, shape=matrix.shape)
        X.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{what} is not a valid sparse matrix: {error}") from error
    X = X.tocsc()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def dense(X: Matrix, what: str, advice: str) -> np.ndarray:
    """The matrix as an array, or an error with ``advice`` if that cannot fit in memory."""
    if isinstance(X, np.ndarray):
        return X
    check_memory(X.shape[0], X.shape[1], what, advice)
    return X.toarray()


def surely_finite(X: Matrix) -> bool:
    """One pass with no temporary. False for NaN and infinity, but also when squares overflow."""
    flat = X.ravel(order="K") if isinstance(X, np.ndarray) else X.data
    with np.errstate(all="ignore"):
        return math.isfinite(flat.dot(flat))


def find(X: Matrix, test: Any) -> tuple[np.ndarray, int]:
    """The rows where a value passes ``test``, and such a column in the first of them (or -1)."""
    if isinstance(X, np.ndarray):
        hits = test(X if X.ndim == 2 else X[:, None])
        rows = hits.any(axis=1)
        return rows, int(hits[rows.argmax()].argmax()) if rows.any() else -1
    entries = np.flatnonzero(test(X.data))
    rows = np.zeros(X.shape[0], dtype=bool)
    if not entries.size:
        return rows, -1
    rows[X.indices[entries]] = True
    first = entries[X.indices[entries].argmin()]
    return rows, int(np.searchsorted(X.indptr, first, side="right")) - 1


def count_missing(X: Matrix) -> np.ndarray:
    """The number of NaN in each column; a vector is one column."""
    if isinstance(X, np.ndarray):
        return np.atleast_1d(np.isnan(X).sum(axis=0))
    return np.diff(np.searchsorted(np.flatnonzero(np.isnan(X.data)), X.indptr))


def take_rows(X: Matrix, rows: np.ndarray) -> Matrix:
    """The rows at these increasing positions."""
    return contiguous(X[rows]) if isinstance(X, np.ndarray) else _canonical(X[rows], "exog")


def columns_of_ones(X: Matrix) -> np.ndarray:
    """Positions of the columns that hold nothing but 1."""
    n = X.shape[0]
    if not isinstance(X, np.ndarray):
        full = np.flatnonzero(np.diff(X.indptr) == n)
        full = full[X.data[X.indptr[full]] == 1]
        ones = [j for j in full if (X.data[X.indptr[j] : X.indptr[j + 1]] == 1).all()]
        return np.array(ones, dtype=np.intp)
    # Blocks of rows grow as the candidates dwindle, so 0/1 data costs a few rows, not a pass.
    (candidates,) = (X[0] == 1).nonzero()
    start = 1
    while candidates.size and start < n:
        stop = start + min(3 * start, 1 + 100_000 // candidates.size)
        candidates = candidates[(X[start:stop, candidates] == 1).all(axis=0)]
        start = stop
    return candidates


def drop_columns(X: Matrix, columns: np.ndarray) -> Matrix:
    """The matrix without these columns."""
    if not columns.size:
        return X
    if isinstance(X, np.ndarray):
        leading = columns[-1] == columns.size - 1
        return contiguous(X[:, columns.size :] if leading else np.delete(X, columns, axis=1))
    return _canonical(X[:, np.delete(np.arange(X.shape[1]), columns)], "exog")

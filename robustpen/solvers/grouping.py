"""Groups of columns: their lengths, and the basis in which each is orthonormal."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.solvers.solutions import SparseRows
from robustpen.warning_filters import imported

# Eigenvalues of a group's correlations give its basis to ten digits if they are above this. Below,
# it takes the singular values of the columns themselves.
_WELL_CONDITIONED = 1e-6
# A singular value under this share of the largest is exact collinearity, seen through rounding.
_NULL = 1e-9
# Values that differ by no more than this share of their size are constant.
_CONSTANT = 4 * np.finfo(float).eps
# An orthonormal basis fills in a sparse group. This many entries take 3 GB, before any copy.
_MOST_ENTRIES = 250_000_000


def as_matrix(rows: SparseRows, width: int) -> Any:
    """Return sparse rows as a SciPy matrix, which shares nothing with them."""
    arrays = rows.values, rows.indices, rows.indptr
    return imported("scipy.sparse").csr_matrix(
        arrays, shape=(len(rows.indptr) - 1, width), copy=True
    )


def as_rows(matrix: Any) -> SparseRows:
    """Return the nonzero entries of a SciPy matrix as sparse rows."""
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    return SparseRows(matrix.indptr.astype(np.intp), matrix.indices.astype(np.intc), matrix.data)


class Grouping:
    """A group for each of the solvers' columns; the intercept has its own."""

    def __init__(self, groups: np.ndarray) -> None:
        self.labels = np.concatenate([[0], groups + 1])
        self.counts = np.bincount(self.labels)
        #: The number of columns in each column's group.
        self.widths = self.counts[self.labels]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Give each column the mean of its group's values."""
        return np.bincount(self.labels, values)[self.labels] / self.widths

    def lengths(self, rows: SparseRows) -> Any:
        """Return the Euclidean length of each group in each row, as a SciPy matrix."""
        squares = SparseRows(rows.indptr, self.labels[rows.indices], rows.values**2)
        matrix = as_matrix(squares, len(self.counts))
        matrix.sum_duplicates()
        return matrix.sqrt()

    def root_mean_squares(self, rows: SparseRows) -> SparseRows:
        """Give every column of a nonzero group that group's root mean square, in each row."""
        p = len(self.labels)
        spread = imported("scipy.sparse").csr_matrix(
            (self.widths**-0.5, (self.labels, np.arange(p)))
        )
        return as_rows(self.lengths(rows) @ spread)


class Whitening:
    """A block-diagonal ``basis`` in which each group's weighted covariance is the identity.

    Without an intercept it is the matrix of mean products. The directions that a group does not
    span get columns of zeros, as does a constant column on its own.
    """

    def __init__(self, X: Any, w: np.ndarray, grouping: Grouping, centred: bool) -> None:
        labels, widths = grouping.labels[1:], grouping.widths[1:]
        dense, order = isinstance(X, np.ndarray), np.argsort(labels, kind="stable")
        if not dense:
            _check_fill(X, labels, grouping.counts)
        blocks: list[tuple[np.ndarray, ...]] = []
        for width in np.unique(widths):
            members = order[widths[order] == width].reshape(-1, width)
            if width == 1:
                varies = _varies(X[:, members[:, 0]]).reshape(-1, 1, 1).astype(float)
                blocks.append((members, varies, varies))
            elif dense:
                blocks.append((members, *_whiten(X[:, members].transpose(1, 0, 2), w, centred)))
            else:
                blocks += [
                    (own[None], *_whiten(*_used_rows(X[:, own], w), centred)) for own in members
                ]
        #: Slopes in the data's columns are ``basis`` times those in the new; ``inverse`` goes back.
        self.basis, self.inverse = (_block_matrix(blocks, part, len(labels)) for part in (1, 2))

    def apply(self, X: Any) -> Any:
        """Return the columns of ``X`` in the new basis."""
        whitened = X @ self.basis
        return whitened if isinstance(X, np.ndarray) else whitened.tocsc().sorted_indices()


def _check_fill(X: Any, labels: np.ndarray, counts: np.ndarray) -> None:
    stored = np.bincount(labels, np.diff(X.indptr), len(counts))
    if (entries := np.minimum(stored, X.shape[0]) @ counts) > _MOST_ENTRIES:
        raise ValueError(
            f"standardizing these groups, the largest of {counts.max()} columns, would fill "
            f"{entries:.2g} entries of a sparse design; use standardize='range' or False"
        )


def _varies(part: Any) -> np.ndarray:
    low, high = (
        end if isinstance(part, np.ndarray) else end.toarray()
        for end in (part.min(axis=0), part.max(axis=0))
    )
    return high - low > _CONSTANT * np.abs(high)


def _used_rows(part: Any, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a sparse group's rows that hold an entry, and one row of zeros for all the others."""
    used = np.zeros(len(w), dtype=bool)
    used[part.indices] = True
    values = part[used].toarray()
    if used.all():
        return values[None], w
    return np.pad(values, ((0, 1), (0, 0)))[None], np.append(w[used], w[~used].sum())


def _whiten(stack: np.ndarray, w: np.ndarray, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the basis and its inverse for each of a stack of groups: groups x rows x columns."""
    size = np.abs(stack).max(axis=1, keepdims=True)
    Z = stack / np.where(size > 0, size, 1)
    if centred:
        varies = np.ptp(Z, axis=1, keepdims=True) > _CONSTANT
        Z = (Z - (w @ Z)[:, None]) * varies
    Z *= np.sqrt(w)[:, None]
    lengths = np.sqrt(np.einsum("gij,gij->gj", Z, Z))[:, None]
    Z /= np.where(lengths > 0, lengths, 1)
    squares, axes = np.linalg.eigh(Z.transpose(0, 2, 1) @ Z)
    roots = np.sqrt(np.abs(squares))
    for g in np.flatnonzero(squares[:, 0] < _WELL_CONDITIONED):
        _, singular, right = np.linalg.svd(Z[g], full_matrices=False)
        rank = int(np.sum(singular > _NULL * singular[0]))
        roots[g], axes[g] = 0, 0
        roots[g, :rank], axes[g, :, :rank] = singular[:rank], right[:rank].T
    segment = (size * lengths).transpose(0, 2, 1) * roots[:, None]
    basis = np.divide(axes, segment, out=np.zeros(axes.shape), where=segment > 0)
    return basis, (axes * segment).transpose(0, 2, 1)


def _block_matrix(blocks: list[tuple[np.ndarray, ...]], part: int, p: int) -> Any:
    entries = [
        np.broadcast_arrays(block[part], block[0][:, :, None], block[0][:, None])
        for block in blocks
    ]
    values, rows, columns = (
        np.concatenate([each[k].ravel() for each in entries]) for k in range(3)
    )
    matrix = imported("scipy.sparse").csc_matrix((values, (rows, columns)), shape=(p, p))
    matrix.eliminate_zeros()
    return matrix

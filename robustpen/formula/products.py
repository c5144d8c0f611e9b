"""Multiply basis columns into the columns of a design: sparse if it is large and mostly zeros."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from robustpen.data.frames import contiguous
from robustpen.data.limits import check_memory, check_sparse_memory
from robustpen.data.matrices import Matrix, real_matrix, surely_finite
from robustpen.data.new_rows import Gap
from robustpen.formula.contrasts import Contrasts
from robustpen.warning_filters import imported

#: A design is sparse from this many cells, if at most this share of them is nonzero. On tall
#: designs, sparse fits were the faster up to 15%, and took 1.1 to 1.7 times as long at 25%. From
#: 200 MB, the memory that they save is worth that.
SPARSE_FROM = ((500_000, 0.15), (25_000_000, 1 / 3))
#: Products are formed about this many values at a time, which bounds the temporaries.
_BATCH = 500_000


@dataclass(frozen=True, eq=False)
class Categories:
    """The columns of a categorical factor: row ``codes[i]`` of ``contrasts``, or NaN for -1."""

    codes: np.ndarray
    contrasts: Contrasts

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix which it stands for."""
        return len(self.codes), self.contrasts.shape[1]

    def counts(self) -> np.ndarray:
        """The number of nonzero values in each column."""
        sizes = np.bincount(self.codes[self.codes >= 0], minlength=self.contrasts.shape[0])
        return (self.contrasts != 0).T @ sizes

    def dense(self) -> np.ndarray:
        """The columns as an array."""
        block = self.contrasts[self.codes]
        block = block if isinstance(block, np.ndarray) else block.toarray()
        block[self.codes < 0] = np.nan
        return block

    def sparse(self) -> Any:
        """The columns as a sparse matrix, with nothing in the rows that are missing."""
        sparse = imported("scipy.sparse")
        rows = np.flatnonzero(self.codes >= 0)
        shape = (len(self.codes), self.contrasts.shape[0])
        dummies = sparse.csc_array((np.ones(len(rows)), (rows, self.codes[rows])), shape=shape)
        return dummies @ sparse.csc_array(self.contrasts)


#: Some columns of the basis.
BasisBlock = np.ndarray | Categories


def take_columns(block: BasisBlock, columns: np.ndarray) -> BasisBlock:
    """The columns of a block at these positions."""
    if isinstance(block, Categories):
        return Categories(block.codes, block.contrasts[:, columns])
    return block[:, columns]


def multiply(blocks: Sequence[BasisBlock], recipe: np.ndarray) -> Matrix:
    """The design's columns. A sparse result leaves out the missing values in :func:`find_gaps`."""
    blocks = [block for block in blocks if block.shape[1]] or blocks[:1]
    n, p = blocks[0].shape[0], len(recipe)
    if shares := [share for cells, share in SPARSE_FROM if n * p >= cells]:
        counts = [
            b.counts() if isinstance(b, Categories) else np.count_nonzero(b, axis=0) for b in blocks
        ]
        # Exact for main effects. The factors of a product are taken to be independent.
        entries = n * (np.concatenate([*counts, [n]]) / n)[recipe].prod(axis=1).sum()
        if entries <= max(shares) * n * p:
            check_sparse_memory(n, p, int(entries))
            return _sparse_product(blocks, recipe)
    check_memory(n, p)
    arrays = [block.dense() if isinstance(block, Categories) else block for block in blocks]
    return contiguous(_dense_product(arrays, recipe))


def find_gaps(blocks: Sequence[BasisBlock], recipe: np.ndarray) -> list[Gap]:
    """For each factor or numeric column that lacks values: the rows, and the columns made of it."""
    found, start = [], 0
    for block in blocks:
        stop = start + block.shape[1]
        if isinstance(block, Categories):
            if (block.codes < 0).any():
                found.append(Gap(block.codes < 0, ((recipe >= start) & (recipe < stop)).any(1)))
        elif not surely_finite(block):
            # An infinite value counts, since its product with 0 is NaN.
            bad = ~np.isfinite(block)
            for j in np.flatnonzero(bad.any(axis=0)):
                found.append(Gap(bad[:, j], (recipe == start + j).any(axis=1)))
        start = stop
    return found


def _dense_product(blocks: list[np.ndarray], recipe: np.ndarray) -> np.ndarray:
    if len(blocks) == 1 and np.array_equal(recipe, np.arange(blocks[0].shape[1])[:, None]):
        return blocks[0]
    n = len(blocks[0])
    basis = np.ones((sum(block.shape[1] for block in blocks) + 1, n))
    # Position -1 is the row of ones left at the end.
    np.concatenate([block.T for block in blocks], out=basis[:-1])
    columns = basis[recipe[:, 0]]
    step = 1 + _BATCH // max(n, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(recipe), step):
            for positions in recipe[start : start + step, 1:].T:
                columns[start : start + step] *= basis[positions]
    return columns.T


def _sparse_product(blocks: Sequence[BasisBlock], recipe: np.ndarray) -> Matrix:
    """A product is zero wherever its emptiest basis column is, so only the other rows are read."""
    sparse = imported("scipy.sparse")
    padded = [*blocks, np.ones((blocks[0].shape[0], 1))]
    parts = [b.sparse() if isinstance(b, Categories) else sparse.csc_array(b) for b in padded]
    basis = real_matrix(sparse.hstack(parts, format="csc"), "the design")
    del parts
    recipe, counts = recipe % basis.shape[1], np.diff(basis.indptr)
    if recipe.shape[1] == 1:
        return real_matrix(basis[:, recipe[:, 0]], "the design")
    emptiest = recipe[np.arange(len(recipe)), counts[recipe].argmin(axis=1)]
    batch = np.cumsum(counts[emptiest], dtype=np.int64) // _BATCH
    by_row, pieces = basis.tocsr(), []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), len(recipe)]):
        piece = basis[:, emptiest[start:stop]]
        if piece.nnz:
            piece.data[:] = 1.0
            for positions in recipe[start:stop].T:
                values = by_row[piece.indices, positions.repeat(np.diff(piece.indptr))]
                with np.errstate(over="ignore", invalid="ignore"):
                    piece.data *= np.asarray(values).ravel()
            piece.eliminate_zeros()
        # The copy lets go of the room that the zeros took.
        pieces.append(piece.copy())
    return real_matrix(sparse.hstack(pieces, format="csc"), "the design")

"""A matrix that stays in its blocks."""

from __future__ import annotations

import itertools
import math
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustpen.data.limits import check_memory
from robustpen.data.matrices import is_sparse
from robustpen.distributed.blocks.graphs import Lazy, added, compute, constant, merged, task
from robustpen.solvers.solutions import LazyMatrix, SparseRows, offsets
from robustpen.warning_filters import imported

# Blocks become float64 this many entries at a time, 2 MB, which stay in the cache.
_TILE_ENTRIES = 262_144
# Matrix products are slow on fewer rows than this.
_FEWEST_TILE_ROWS = 256
# To have that many rows, a wide tile may grow to this many entries, 32 MB.
_LARGEST_TILE = 4_000_000
# A task that needs whole rows takes blocks of this many bytes at most, where it takes several.
_STRIP_BYTES = 128e6

ONLY_GATHERED = (
    "On Dask blocks only HuberLasso, LeastSquaresLasso and QuantileLasso work, with fit, fit_path "
    "and fit_cv, the default solver, the lasso (or the elastic net, for the first two), weights, "
    "penalty factors and formulas whose transforms take each row by itself"
)


@dataclass(frozen=True, eq=False)
class BlockMatrix(LazyMatrix):
    """A grid of lazy blocks, none of them empty: real arrays of any dtype, or CSR matrices."""

    blocks: list[list[Lazy]]
    #: Where each strip of rows, and each panel of columns, begins; and where the last ends.
    row_starts: np.ndarray
    column_starts: np.ndarray
    #: The most bytes of it that a fit may gather.
    client_memory: float
    itemsize: int = 8

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return int(self.row_starts[-1]), int(self.column_starts[-1])

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def row_spans(self) -> list[slice]:
        """The rows of each strip."""
        return _spans(self.row_starts)

    @property
    def column_spans(self) -> list[slice]:
        """The columns of each panel."""
        return _spans(self.column_starts)

    def part(
        self, rows: np.ndarray | None = None, columns: np.ndarray | None = None
    ) -> BlockMatrix:
        """Return some rows and columns, at increasing positions. Other blocks are never read."""
        strips, row_starts = _choose(self.row_starts, rows)
        panels, column_starts = _choose(self.column_starts, columns)
        blocks = [
            [_cut_lazily(self.blocks[i][j], down, across) for j, across in panels]
            for i, down in strips
        ]
        return replace(self, blocks=blocks, row_starts=row_starts, column_starts=column_starts)

    def in_strips(self) -> BlockMatrix:
        """Return the same matrix, cut so that one task can take all the blocks of a strip."""
        height = max(1, int(_STRIP_BYTES / (self.itemsize * max(self.shape[1], 1))))
        if len(self.column_starts) <= 2 or np.diff(self.row_starts).max() <= height:
            return self
        blocks, starts = [], [0]
        for strip, span in zip(self.blocks, self.row_spans, strict=True):
            size = span.stop - span.start
            for rows in np.array_split(np.arange(size), math.ceil(size / height)):
                down = np.packbits(np.bincount(rows, minlength=size) > 0)
                blocks.append([task(_cut, block, down, None) for block in strip])
                starts.append(starts[-1] + len(rows))
        return replace(self, blocks=blocks, row_starts=np.array(starts))

    def gather(self) -> np.ndarray:
        """Read it as float64, in one pass."""
        out = np.empty(self.shape)
        found = compute([block for strip in self.blocks for block in strip])[::-1]
        for rows, columns in itertools.product(self.row_spans, self.column_spans):
            block = found.pop()
            out[rows, columns] = block.toarray() if is_sparse(block) else block
        return out

    def times(
        self, slopes: Sequence[SparseRows], rows: Sequence[np.ndarray | None]
    ) -> list[np.ndarray]:
        chosen = [None if own is None else np.unique(own, return_inverse=True) for own in rows]
        lazy = [
            self._times(each, None if own is None else own[0])
            for each, own in zip(slopes, chosen, strict=True)
        ]
        found = iter(compute([strip for strips in lazy for strip in strips]))
        products = [np.vstack([next(found) for _ in strips]) for strips in lazy]
        return [p if own is None else p[own[1]] for p, own in zip(products, chosen, strict=True)]

    def _times(self, slopes: SparseRows, rows: np.ndarray | None) -> list[Any]:
        """Return the product for each strip that has some of the rows, still to be computed."""
        columns, block = slopes.used_block()
        shape = self.shape[0] if rows is None else len(rows), len(block)
        check_memory(*shape, "the table of predictions", "take fewer alphas")
        if not len(columns):
            return [np.zeros(shape)]
        part = self.part(rows, columns)
        pieces = [constant(block[:, span]) for span in part.column_spans]
        return [
            merged([task(_times, *pair) for pair in zip(strip, pieces, strict=True)], added)
            for strip in part.blocks
        ]

    def __getitem__(self, key: Any) -> np.ndarray:
        """Gather some rows or columns, for the methods of results that work in memory."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        wanted = [
            np.arange(size)[each] for size, each in zip(self.shape, (rows, columns), strict=True)
        ]
        (down, row_places), (across, places) = (np.unique(w, return_inverse=True) for w in wanted)
        check_memory(len(down), len(across), "the part of exog that this needs", ONLY_GATHERED)
        found = self.part(down, across).gather()
        if not np.array_equal(down, wanted[0].ravel()):
            found = found[row_places.ravel()]
        if not np.array_equal(across, wanted[1].ravel()):
            found = found[:, places.ravel()]
        return found[tuple(slice(None) if each.ndim else 0 for each in wanted)]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<{self.shape[0]:,} x {self.shape[1]:,} matrix in Dask blocks>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask's graphs hold local functions, which plain pickle refuses.
        return _unpickle, (imported("cloudpickle").dumps(vars(self)),)


def _unpickle(fields: bytes) -> BlockMatrix:
    return BlockMatrix(**pickle.loads(fields))


def _spans(starts: np.ndarray) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(starts.tolist())]


def _choose(
    starts: np.ndarray, positions: np.ndarray | None
) -> tuple[list[tuple[int, np.ndarray | None]], np.ndarray]:
    """Return the runs that hold some of ``positions``, each with a packed mask unless it is all."""
    if positions is None:
        return [(i, None) for i in range(len(starts) - 1)], starts
    mask = np.zeros(starts[-1], dtype=bool)
    mask[positions] = True
    runs = [(i, mask[span]) for i, span in enumerate(_spans(starts)) if mask[span].any()]
    chosen = [(i, None if own.all() else np.packbits(own)) for i, own in runs]
    return chosen, offsets([int(own.sum()) for _, own in runs])


def _cut_lazily(block: Lazy, rows: np.ndarray | None, columns: np.ndarray | None) -> Lazy:
    return block if rows is None and columns is None else task(_cut, block, rows, columns)


def _cut(block: Any, rows: np.ndarray | None, columns: np.ndarray | None) -> Any:
    if rows is not None:
        block = block[np.flatnonzero(np.unpackbits(rows))]
    return block if columns is None else block[:, np.flatnonzero(np.unpackbits(columns))]


def tile_height(width: int) -> int:
    """Return how many rows of this many entries to work on at a time."""
    width = max(width, 1)
    return max(_TILE_ENTRIES // width, min(_FEWEST_TILE_ROWS, _LARGEST_TILE // width), 1)


def tiles(
    blocks: Sequence[Any], rows: np.ndarray | None = None, height: int | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of the increasing ``rows`` of blocks side by side, each as a float64 array.

    The next run overwrites the array: Dask's workers return freed memory to the system at once, so
    a new one would cost more in page faults than the work on it.
    """
    count = blocks[0].shape[0] if rows is None else len(rows)
    spans = _spans(offsets([block.shape[1] for block in blocks]))
    height = height or tile_height(spans[-1].stop)
    buffer = np.empty((min(height, count), spans[-1].stop))
    for start in range(0, count, height):
        run, tile = slice(start, start + height), buffer[: count - start]
        taken = run if rows is None or count == blocks[0].shape[0] else rows[run]
        for block, span in zip(blocks, spans, strict=True):
            if len(blocks) == 1 and isinstance(taken, np.ndarray) and _is_plain(block):
                block.take(taken, axis=0, out=tile, mode="clip")  # "raise" would copy them twice.
            else:
                tile[:, span] = block[taken].toarray() if is_sparse(block) else block[taken]
        yield run, tile


def _is_plain(block: Any) -> bool:
    return type(block) is np.ndarray and block.dtype == float and block.flags.c_contiguous


def _times(block: Any, slopes: np.ndarray) -> np.ndarray:
    return np.vstack([tile @ slopes.T for _, tile in tiles([block])])

"""The array route for a Dask ``exog``. One pass reads the response and checks every block."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen.data import matrices
from robustpen.data.arrays import ArrayEncoder, Response, check_no_names, column_name, from_arrays
from robustpen.data.dask_order import is_dask_frame
from robustpen.data.design import Design, DesignOptions
from robustpen.data.rows import MissingRows
from robustpen.distributed.blocks.fingerprints import fingerprint, unchanged
from robustpen.distributed.blocks.graphs import Lazy, task
from robustpen.distributed.blocks.matrix import BlockMatrix, offsets, tiles
from robustpen.distributed.blocks.moments import column_moments
from robustpen.distributed.blocks.row_values import RowValues
from robustpen.distributed.inputs.gathering import PairedRows, check_gatherable


class _Scan(NamedTuple):
    """What one block holds."""

    shape: tuple[int, int]
    itemsize: int
    #: For each column, how many values are not 1.
    not_ones: np.ndarray
    #: The rows with missing values, and how many each column has.
    gaps: np.ndarray
    gap_counts: np.ndarray
    #: The row, column and value of the first infinite entry, and of the first missing one.
    infinite: tuple[int, int, float] | None
    missing: tuple[int, int, float] | None
    fingerprint: np.ndarray


def from_dask_arrays(
    endog: Any, exog: Any, options: DesignOptions, budget: float, cause: str | None
) -> Design:
    """Return the design: in memory if it is within ``budget``, or if ``cause`` needs that."""
    check_no_names(endog, options)
    if exog.ndim > 2 or exog.ndim == 0:
        raise ValueError(f"exog must have one or two dimensions, not the shape {exog.shape}")
    if exog.ndim == 1:
        exog = exog.to_frame() if is_dask_frame(exog) else exog[:, None]
    paired = PairedRows(exog, {"endog": endog, **options.per_row()})
    design = paired.marked(_read(paired, options, budget, cause))
    if not is_dask_frame(exog) or not exog.columns.is_unique:
        return design
    assert isinstance(design.encoder, ArrayEncoder)
    return replace(design, encoder=replace(design.encoder, order=exog.columns.to_flat_index()))


def _read(paired: PairedRows, options: DesignOptions, budget: float, cause: str | None) -> Design:
    table = is_dask_frame(paired.table)
    shape: Any = (math.nan, math.nan) if table else paired.table.shape
    if not (8 * math.prod(shape) <= budget or (cause and not math.isnan(sum(shape)))):
        grid = _grid(paired.table, paired.parts)
        scans, _, vectors = paired.read([task(_scan, block) for row in grid for block in row])
        by_strip = [scans[k : k + len(grid[0])] for k in range(0, len(scans), len(grid[0]))]
        X, by_strip = _matrix(grid, by_strip, budget)
        shape = X.shape
        if 8 * math.prod(shape) > budget and not cause:
            return _design(X, by_strip, vectors.pop("endog", None), replace(options, **vectors))
    check_gatherable(shape, cause or "client_memory")
    exog, vectors = paired.gather()
    exog = matrices.real_matrix(exog, "exog") if table else exog
    return from_arrays(vectors.pop("endog", None), exog, replace(options, **vectors))


def _grid(exog: Any, parts: Any) -> list[list[Lazy]]:
    if is_dask_frame(exog):
        return [[task(_real_block, partition)] for partition in parts]
    plain = type(exog._meta) is np.ndarray and exog.dtype.kind in "biuf"
    blocks = parts.tolist()
    return blocks if plain else [[task(_real_block, each) for each in row] for row in blocks]


def _real_block(block: Any) -> Any:
    """Return a block of any kind as real numbers, with NaN where they are missing."""
    X = matrices.real_matrix(block, "exog")
    return X if isinstance(X, np.ndarray) else X.tocsr()


def _scan(block: Any) -> _Scan:
    if isinstance(block, np.ma.MaskedArray) or not hasattr(block, "dtype") or block.ndim != 2:
        raise ValueError(
            f"a block of exog is a {type(block).__name__} of shape {np.shape(block)}, which is not "
            "what the Dask array says that its blocks are; give it the right meta"
        )
    not_ones, counts = np.zeros((2, block.shape[1]), dtype=np.int64)
    gaps, first = [np.zeros(0, dtype=np.intp)], dict.fromkeys((np.isinf, np.isnan))
    for run, tile in tiles([block]):
        not_ones += np.count_nonzero(tile != 1, axis=0)
        if matrices.surely_finite(tile):
            continue
        for test in first:
            rows, column = matrices.find(tile, test)
            if column >= 0 and first[test] is None:
                first[test] = run.start + int(rows.argmax()), column, tile[rows.argmax(), column]
        gaps.append(run.start + np.flatnonzero(rows))
        counts += matrices.count_missing(tile)
    return _Scan(
        block.shape,
        block.dtype.itemsize,
        not_ones,
        np.concatenate(gaps),
        counts,
        first[np.isinf],
        first[np.isnan],
        fingerprint(block),
    )


def _matrix(
    grid: list[list[Lazy]], scans: list[list[_Scan]], budget: float
) -> tuple[BlockMatrix, list[list[_Scan]]]:
    """Return the matrix of the blocks that are not empty, and their scans."""
    shapes = np.array([[scan.shape for scan in strip] for strip in scans])
    heights, widths = shapes[:, 0, 0], shapes[shapes[:, 0, 0].argmax(), :, 1]
    full = heights > 0
    if (shapes[..., 0] != heights[:, None]).any() or (shapes[full, :, 1] != widths).any():
        raise ValueError("the blocks of exog do not line up: their shapes are not its chunks")
    strips, panels = np.flatnonzero(full), np.flatnonzero(widths)
    itemsize = max(scan.itemsize for strip in scans for scan in strip)
    blocks = [
        [task(unchanged, grid[i][j], scans[i][j].fingerprint) for j in panels] for i in strips
    ]
    X = BlockMatrix(blocks, offsets(heights[strips]), offsets(widths[panels]), budget, itemsize)
    return X, [[scans[i][j] for j in panels] for i in strips]


def _design(X: BlockMatrix, scans: list[list[_Scan]], endog: Any, options: DesignOptions) -> Design:
    n, width = X.shape
    response = Response(endog, options)
    kept = response.keep_complete(n, None, partial(_screen_blocks, X, scans))
    X = X if kept is None else X.part(kept)
    not_ones = np.sum([np.concatenate([scan.not_ones for scan in own]) for own in scans], axis=0)
    encoder = ArrayEncoder(width, None, _columns_of_ones(X, not_ones, response.rows.n_dropped))
    slopes = X.part(columns=np.delete(np.arange(width), encoder.ones))
    return response.design(slopes if encoder.n_columns else np.zeros((len(X), 0)), encoder)


def _screen_blocks(X: BlockMatrix, scans: list[list[_Scan]], screen: MissingRows) -> None:
    """Raise the error that the first bad value gets in memory, or note the rows with gaps."""
    placed = [
        (down.start, across.start, scan)
        for down, strip in zip(X.row_spans, scans, strict=True)
        for across, scan in zip(X.column_spans, strip, strict=True)
    ]
    for kind in ("infinite", "missing"):
        found = [(i + at[0], j + at[1], at[2]) for i, j, s in placed if (at := getattr(s, kind))]
        if found:
            row, column, value = min(found)
            alone = MissingRows(pd.Index(screen.index[[row]]), screen.missing)
            alone.vectors({column_name(None, column): np.array([value])})
    if found:
        gaps, counts = np.zeros(X.shape[0], dtype=bool), np.zeros(X.shape[1], dtype=np.int64)
        for row, column, scan in placed:
            gaps[row + scan.gaps] = True
            counts[column : column + len(scan.gap_counts)] += scan.gap_counts
        screen.add(gaps, counts, partial(column_name, None))


def _columns_of_ones(X: BlockMatrix, not_ones: np.ndarray, n_dropped: int) -> np.ndarray:
    """A column whose other values may all have been in dropped rows is read again."""
    columns = np.flatnonzero(not_ones <= n_dropped)
    if not_ones[columns].any():
        [found] = column_moments(
            X.part(columns=columns), [RowValues(np.zeros(X.shape[0]), None, None)]
        )
        columns = columns[(found.lows == 1) & (found.highs == 1)]
    return columns

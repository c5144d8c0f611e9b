"""The contrast matrices of a saved formula. They share arrays, since there may be thousands."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from robustpen.data.matrices import is_sparse
from robustpen.formula.contrasts import from_entries
from robustpen.formula.factors import Factor
from robustpen.storage.fields import Fields, require


def encode_contrasts(factors: Sequence[Factor]) -> dict[str, np.ndarray]:
    """All cells of the dense matrices, and the nonzero ones of those that are sparse."""
    whole, cells, values, start = [np.empty(0)], [], [], 0
    for matrix in (factor.contrasts for factor in factors if factor.contrasts is not None):
        if is_sparse(matrix):
            entries, (height, width) = matrix.sorted_indices().tocoo(), matrix.shape
            cells.append(start + entries.row.astype(np.int64) * width + entries.col)
            values.append(entries.data)
            start += height * width
        else:
            whole.append(matrix.ravel())
    arrays = {"contrasts": np.concatenate(whole)}
    if cells:
        arrays |= {"sparse_cells": np.concatenate(cells), "sparse_values": np.concatenate(values)}
    return arrays


def decode_contrasts(saved: Fields, factors: Sequence[Factor], held_sparse: Sequence[bool]) -> None:
    """Give each factor that has levels its matrix."""
    groups: dict[bool, list[Factor]] = {False: [], True: []}
    for factor, sparse in zip(factors, held_sparse, strict=True):
        if factor.levels is not None:
            groups[sparse].append(factor)
    _decode_dense(saved.finite("contrasts"), groups[False])
    if groups[True]:
        cells = saved.array("sparse_cells", "i")
        _decode_sparse(cells, saved.finite("sparse_values", len(cells)), groups[True])


def _shape(factor: Factor) -> tuple[int, int]:
    return len(factor.levels or ()), factor.width


def _decode_dense(values: np.ndarray, factors: list[Factor]) -> None:
    start = 0
    for factor in factors:
        height, width = _shape(factor)
        stop = start + height * width
        require(stop <= len(values), "the contrasts are cut short")
        factor.contrasts, start = values[start:stop].reshape(height, width), stop
    require(start == len(values), "the contrasts do not match the factors")


def _decode_sparse(cells: np.ndarray, values: np.ndarray, factors: list[Factor]) -> None:
    size = sum(height * width for height, width in map(_shape, factors))
    require(((cells >= 0) & (cells < size)).all(), "a sparse contrast is out of range")
    require((np.diff(cells) > 0).all(), "the sparse contrasts are out of order")
    start = 0
    for factor in factors:
        height, width = _shape(factor)
        own = slice(*np.searchsorted(cells, [start, start + height * width]))
        rows, columns = np.divmod(cells[own] - start, width)
        factor.contrasts = from_entries(rows, columns, values[own], (height, width))
        start += height * width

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
    coded = [pair for pair in zip(factors, held_sparse, strict=True) if pair[0].levels is not None]
    whole, starts = saved.finite("contrasts"), {False: 0, True: 0}
    cells, values = np.zeros(0, np.int64), np.zeros(0)
    if any(sparse for _, sparse in coded):
        cells = saved.array("sparse_cells", "i")
        values = saved.finite("sparse_values", len(cells))
    size = sum(len(factor.levels or ()) * factor.width for factor, sparse in coded if sparse)
    require(((cells >= 0) & (cells < size)).all(), "a sparse contrast is out of range")
    require((np.diff(cells) > 0).all(), "the sparse contrasts are out of order")
    for factor, sparse in coded:
        shape, start = (len(factor.levels or ()), factor.width), starts[sparse]
        stop = starts[sparse] = start + shape[0] * shape[1]
        if sparse:
            own = slice(*np.searchsorted(cells, [start, stop]))
            rows, columns = np.divmod(cells[own] - start, factor.width)
            factor.contrasts = from_entries(rows, columns, values[own], shape)
        else:
            require(stop <= len(whole), "the contrasts are cut short")
            factor.contrasts = whole[start:stop].reshape(shape)
    require(starts[False] == len(whole), "the contrasts do not match the factors")

"""Products of all the columns with vectors that have a value for each row."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.distributed.blocks.graphs import added, compute, constant, merged, task
from robustpen.distributed.blocks.matrix import BlockMatrix, tiles

# A block is centred and multiplied this many columns at a time, so that its tiles stay tall.
_PANEL_COLUMNS = 1024


def products_with(X: BlockMatrix, vectors: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return ``vectors @ (X - centres)``, from one pass."""
    pieces = [constant(vectors[:, rows]) for rows in X.row_spans]
    panels = []
    for j, columns in enumerate(X.column_spans):
        own = constant(centres[columns])
        pairs = zip(X.blocks, pieces, strict=True)
        panels.append(merged([task(_products, row[j], piece, own) for row, piece in pairs], added))
    return np.hstack([np.zeros((len(vectors), 0)), *compute(panels)])


def _products(block: Any, vectors: np.ndarray, centres: np.ndarray) -> np.ndarray:
    found = np.zeros((len(vectors), block.shape[1]))
    for start in range(0, block.shape[1], _PANEL_COLUMNS):
        columns = slice(start, start + _PANEL_COLUMNS)
        for run, tile in tiles([block[:, columns]]):
            tile -= centres[columns]
            found[:, columns] += vectors[:, run] @ tile
    return found

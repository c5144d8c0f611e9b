"""Subsets of the rows that look ordinary, each by another measure, before any fit to them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robustpen.fitting.high_breakdown.start.subset_fits import Ridge
from robustpen.fitting.high_breakdown.start.table import StartTable
from robustpen.scale import TRIM_SCALES
from robustpen.solvers.trimmed.kept_rows import smallest

# A core holds at most this share of the rows: long tails compete with the wrong rows for the rest.
_CORE = 0.65
# A cell counts as at most this many steps out there, or one long tail would fill the rest.
_FAR_CELL = 5.0
# A first look at the slopes takes a column for this many rows, within these bounds.
_ROWS_PER_COLUMN = 8
_FEWEST_COLUMNS = 10
_MOST_COLUMNS = 50


def cores(table: StartTable) -> Iterator[np.ndarray]:
    """Yield the rows with an ordinary response, and then the most ordinary of those in X."""
    Z, near = table.continuous, table.apart(~table.far_in_y)
    yield near
    if not Z.shape[1]:
        return
    squares, share = Z**2, min(_CORE, 1 - table.trim)
    # In the columns that matter, in any one column, in all together, and in how crowded a row is.
    mattering = np.minimum(squares, _FAR_CELL**2) @ (_effects(table) / table.y_scale) ** 2
    for measure in (mattering, squares.max(1), squares.sum(1), -table.room):
        core = smallest(np.where(table.clumped, np.inf, measure), None, share) > 0
        yield table.apart(near & core)


def _effects(table: StartTable) -> np.ndarray:
    """Return rough slopes that no cell has any leverage on: the far ones are set to the median."""
    Z, near = table.continuous, table.apart(~table.far_in_y)
    Z = np.where(np.abs(Z) > TRIM_SCALES, 0.0, Z)
    most = min(max(len(Z) // _ROWS_PER_COLUMN, _FEWEST_COLUMNS), _MOST_COLUMNS)
    likely = np.arange(Z.shape[1])
    if len(likely) > most:
        own = Z[near] - Z[near].mean(axis=0)
        lengths = np.linalg.norm(own, axis=0)
        pull = np.abs(table.y[near] @ own) / np.where(lengths > 0, lengths, 1.0)
        likely = np.argsort(-pull, kind="stable")[:most]
    ridge = Ridge(table, Z[:, likely], likely, np.ones(len(likely)), np.zeros(len(likely)))
    return ridge.concentrated(near).point.dense(Z.shape[1]).slopes

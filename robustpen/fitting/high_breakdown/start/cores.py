"""Subsets of the rows that look ordinary, each by another measure, before any fit to them."""

from __future__ import annotations

import numpy as np

from robustpen.fitting.high_breakdown.start.subset_fits import Ridge
from robustpen.fitting.high_breakdown.start.table import StartTable
from robustpen.scale import TRIM_SCALES
from robustpen.solvers.trimmed.kept_rows import trimmed_edge

# A core holds at most this share of the rows: long tails compete with the wrong rows for the rest.
_CORE = 0.65
# A cell counts as at most this many steps out there, or one long tail would fill the rest.
_FAR_CELL = 5.0
# A smaller share of the rows is a tail, and no group.
_LEAST_SPLIT = 0.03
# A first look at the slopes takes a column for this many rows, within these bounds.
_ROWS_PER_COLUMN = 8
_FEWEST_COLUMNS = 10
_MOST_COLUMNS = 50
# The cells in a block of columns: 256 kB.
_BLOCK_CELLS = 32_768


def ordinary_in_x(table: StartTable) -> np.ndarray:
    """Mark the most ordinary rows by each of several measures, one in each row of the array."""
    Z, share, rows = table.continuous, min(_CORE, 1 - table.trim), ~table.clumped
    if not Z.shape[1]:
        return rows[None]
    # Blocks of columns keep the temporary arrays in the cache.
    count = min(1 + Z.size // _BLOCK_CELLS, Z.shape[1])
    effects = np.array_split((_effects(table) / table.y_scale) ** 2, count)
    # Far out in the columns that matter, in any one, or in all; or split off from the rest.
    mattering, farthest, total, split = measures = np.zeros((4, len(Z)))
    for block, effect in zip(np.array_split(Z, count, axis=1), effects, strict=True):
        squares = block**2
        mattering += np.minimum(squares, _FAR_CELL**2) @ effect
        total += squares.sum(axis=1)
        np.maximum(farthest, squares.max(axis=1), out=farthest)
        np.maximum(split, _split_off(block, 1 - share), out=split)
    edges = [trimmed_edge(measure[rows], None, share) for measure in measures]
    return rows & (measures <= np.array(edges)[:, None])


def cores(table: StartTable, ordinary: np.ndarray) -> list[np.ndarray]:
    """Return all rows, those with an ordinary response, and those of them ``ordinary`` in X too."""
    near = ~table.far_in_y
    found = map(table.apart, (~table.clumped, near, *(near & ordinary)))
    return list({core.tobytes(): core for core in found}.values())


def _split_off(Z: np.ndarray, most: float) -> np.ndarray:
    """Return the largest share of a column's variance between a row's group and the rest.

    Each column is split once, where that is best, with at most the share ``most`` on one side.
    This needs no scale, which wrong cells spoil in a column that is mostly one value.
    """
    n, ordered = len(Z), np.sort(Z, axis=0)
    below = np.arange(1, n)
    fewer = np.minimum(below, n - below)
    allowed = (fewer <= most * n) & (fewer >= _LEAST_SPLIT * n)
    sums = np.cumsum(ordered - ordered.mean(axis=0), axis=0)[:-1]
    between = sums**2 * (allowed / below / (n - below))[:, None] * (ordered[1:] > ordered[:-1])
    best, own = between.argmax(axis=0), np.arange(Z.shape[1])
    outer = (ordered[best, own] < Z) == (2 * best >= n)
    return (outer * (between[best, own] / Z.var(axis=0))).max(axis=1)


def _effects(table: StartTable) -> np.ndarray:
    """Return rough slopes that no cell has any leverage on: the far ones are set to the median."""
    Z, near = table.continuous, table.apart(~table.far_in_y)
    Z = np.where(np.abs(Z) > TRIM_SCALES, 0.0, Z)
    most = min(max(len(Z) // _ROWS_PER_COLUMN, _FEWEST_COLUMNS), _MOST_COLUMNS)
    likely = np.arange(Z.shape[1])
    if len(likely) > most:
        shares, y = near / near.sum(), np.where(near, table.y - table.y[near].mean(), 0.0)
        variances = np.einsum("i,ij,ij->j", shares, Z, Z) - (shares @ Z) ** 2
        pull = np.abs(y @ Z) / np.sqrt(np.where(variances > 0, variances, np.inf))
        likely = np.argsort(-pull, kind="stable")[:most]
    ridge = Ridge(table, Z[:, likely], likely, np.ones(len(likely)), np.zeros(len(likely)))
    return ridge.concentrated(near).point.dense(Z.shape[1]).slopes

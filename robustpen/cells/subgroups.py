"""Far cells that have company: other far columns in the same rows, or a long tail."""

from __future__ import annotations

import numpy as np

from robustpen.cells.margins import SortedColumns
from robustpen.warning_filters import imported

# The level, over all columns, at which two columns are far out together too often for chance.
_LEVEL = 0.01
# However many rows there are, a companion must join this share of a column's far cells.
_LEAST_SHARE = 0.25
# The end of a lognormal with a larger sigma passes for wrong cells. An exponential shows about 1.
_LONG_SIGMA = 1.25
# Its logarithms spread at least this share as far down as up, unlike a mixture of two units.
_LEAST_SYMMETRY = 0.5
# The far end of a lognormal holds this share of it,
_FAR_END = 0.05
# and is too crowded at this level.
_CROWDED = 0.01


def in_subgroups(far: np.ndarray, sides: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Mark the ``far`` cells that a third of their column's usual companions have joined.

    ``sides`` is -1 or 1 for a cell well below or above its column's median, and otherwise 0.
    """
    rows, columns = np.nonzero(far)
    # An end is one side of one column.
    ends, end = np.unique(2 * columns + (sides[rows, columns] > 0), return_inverse=True)
    size = np.bincount(end)[:, None]
    beside = sides[rows[:, None], members[columns, 1:]]
    usual, joined = np.zeros((2, len(rows)))
    for side in (-1, 1):
        together = np.zeros((len(ends), beside.shape[1]), int)
        np.add.at(together, end, beside == side)
        chance = (sides == side).mean(axis=0)[members[ends // 2, 1:]]
        companions = (together > 1) & (together >= _LEAST_SHARE * size)
        tail = imported("scipy.special").bdtrc(
            together - 1, size, chance, where=companions, out=np.ones(chance.shape)
        )
        companions &= tail < _LEVEL / far.shape[1]
        usual += companions.sum(axis=1)[end]
        joined += (companions[end] & (beside == side)).sum(axis=1)
    marked = np.zeros_like(far)
    marked[rows, columns] = (joined > 0) & (3 * joined >= usual)
    return marked


def in_long_tails(columns: SortedColumns) -> np.ndarray:
    """Mark the positive columns with a very long tail, all of which a lognormal explains."""
    positive = columns.least > 0
    quartiles = [columns.at(share * (columns.count - 1)) for share in (0.25, 0.5, 0.75)]
    logs = np.log(np.where(positive, quartiles, 1))
    special = imported("scipy.special")
    down, up = np.diff(logs, axis=0) / special.ndtri(0.75)
    long = (up > _LONG_SIGMA) & (down > _LEAST_SYMMETRY * up)
    chance = special.ndtr((logs[1, long, None] - np.log(columns.values[long])) / up[long, None])
    count, ranks = columns.count[long, None], np.arange(columns.values.shape[1])
    # Wrong cells crowd the far end, so each of the largest values is tested at its rank.
    largest = (chance < _FAR_END) & (ranks < count)
    tail = special.bdtrc(count - ranks - 1, count, chance, where=largest, out=np.ones(chance.shape))
    long[long] = tail.min(axis=1) > _CROWDED
    return long

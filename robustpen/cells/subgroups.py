"""Far cells that belong to a subgroup: other columns go far out in the same rows."""

from __future__ import annotations

import numpy as np

from robustpen.warning_filters import keeping_filters

with keeping_filters():
    from scipy.special import bdtrc

# The level, over all columns, at which two columns are far out together too often for chance.
_LEVEL = 0.01
# However many rows there are, a companion must join this share of a column's far cells.
_LEAST_SHARE = 0.25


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
        tail = bdtrc(together - 1, size, chance, where=companions, out=np.ones(chance.shape))
        companions &= tail < _LEVEL / far.shape[1]
        usual += companions.sum(axis=1)[end]
        joined += (companions[end] & (beside == side)).sum(axis=1)
    marked = np.zeros_like(far)
    marked[rows, columns] = (joined > 0) & (3 * joined >= usual)
    return marked

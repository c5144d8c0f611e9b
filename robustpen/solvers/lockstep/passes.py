"""Measures a point of each fit on all rows, in runs that threads share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.parallel.threads import pieces, spread
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.linalg.dense import DenseColumns
from robustpen.solvers.lockstep.curvature import Curvature
from robustpen.solvers.lockstep.row_pass import RowPass

#: A multiply-add for each point counts as this much work.
_ENTRY_WORK = 0.3
#: Scoring a row costs about as many multiply-adds as this; and adding up each run's matrices this
#: many for each entry.
_ROW_COST = 10
_MATRIX_COST = 15
#: The matrices cover all columns once they would leave out less than this share; and from the start
#: unless a dense table has over this many columns and entries.
_LEFT_OUT = 0.5
_FEW_COLUMNS = 32
_FEW_ENTRIES = 1_000_000


class FoldRows(NamedTuple):
    """The fold that leaves each row out, or ``count`` for none; and whether that one scores it."""

    fold: np.ndarray
    count: int  # type: ignore[assignment]
    scored: np.ndarray


class Passes:
    """The fits are numbered by their folds, and the whole sample's is the last."""

    def __init__(self, objective: Objective, rows: FoldRows) -> None:
        columns, self.whole = objective.columns, rows.count
        work = columns.p * columns.column_cost + _ROW_COST * columns.n
        most = max(int(work / (_MATRIX_COST * columns.p**2)), 1)
        # Each run begins on a cache line.
        runs = pieces(columns.n, _ENTRY_WORK * work, max(columns.n // most // 8, 1) * 8)
        self._runs = spread(partial(RowPass, objective, *rows), runs)
        self._shift = self._runs[0].shift
        # A sparse row costs little however many columns are covered.
        large = columns.p > max(_FEW_COLUMNS, _FEW_ENTRIES / columns.n)
        self._screens = large and isinstance(columns, DenseColumns)

    def cover(self, working: np.ndarray) -> np.ndarray:
        """Begin new matrices of these columns, and perhaps of the others after them; list them."""
        every = np.arange(len(self._shift))
        if not self._screens:
            working = every
        elif len(working) > _LEFT_OUT * len(every):
            working = np.append(working, np.setdiff1d(every, working))
        working = working.astype(np.intc)
        self.curvature = Curvature(len(self._runs), self.whole, self._shift[working])
        for run, matrices in zip(self._runs, self.curvature.stacks, strict=True):
            run.cover(working, matrices)
        return working

    def measure(
        self, fits: list[int], points: Sequence[np.ndarray] | np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """Return a row for each of the ascending ``fits``, as ``RowPass.measure`` does."""
        raise_if_cancelled()
        order, stored = np.array(fits[::-1], np.intc), np.array(points[::-1])
        stored[:, 0] -= stored @ self._shift
        found, *rest = spread(RowPass.measure, [(run, order, stored, wanted) for run in self._runs])
        found = sum(rest, found)
        found[:, :-6] -= found[:, :1] * self._shift
        if fits[-1] == self.whole:
            self.curvature.renew()
        return found[::-1]

"""Measures a point of each fit on all rows, in runs that threads share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.lockstep.row_pass import RowPass

#: A run has at least this many multiply-adds for each point, or a thread's own cost would show.
_LEAST_WORK = 1_500_000
#: The runs depend on the data alone, so the sums are the same on any number of threads.
_MOST_RUNS = 8
#: Scoring a row costs about as many multiply-adds as this; and adding up each run's matrices this
#: many for each entry.
_ROW_COST = 10
_MATRIX_COST = 50
_SUMS = ("loss", "product", "clipped_loss", "clipped_product", "square")


class FoldRows(NamedTuple):
    """The fold that leaves each row out, or ``count`` for none; and whether that one scores it."""

    fold: np.ndarray
    count: int  # type: ignore[assignment]
    scored: np.ndarray
    #: Works as the built-in ``map`` does, perhaps on threads.
    map: Callable[..., Iterable[Any]]


class Measure(NamedTuple):
    """The training rows at a point, and the loss of the test rows."""

    point: np.ndarray
    #: Each column's product with the scores, which is minus the gradient of the loss.
    products: np.ndarray
    sums: dict[str, float]
    held_out: float


class Passes:
    """The fits are numbered by their folds, and the whole sample's is the last."""

    def __init__(self, objective: Objective, rows: FoldRows) -> None:
        columns, self._map, self.whole = objective.columns, rows.map, rows.count
        work = columns.p * columns.column_cost + _ROW_COST * columns.n
        wanted = work / max(_LEAST_WORK, _MATRIX_COST * columns.p**2)
        count = min(2 ** int(np.log2(max(wanted, 1))), _MOST_RUNS)
        ends = np.linspace(0, columns.n, count + 1).astype(int)
        self._runs = list(
            self._map(lambda *run: RowPass(objective, *rows[:3], *run), ends[:-1], ends[1:])
        )
        self._shift = self._runs[0].shift

    def measure(self, points: dict[int, np.ndarray], correct: bool = False) -> dict[int, Measure]:
        """Pass over the rows. The matrices follow the whole sample's point, if it is given.

        To ``correct`` gives each fold the curvature at its own point, and not at that one.
        """
        raise_if_cancelled()
        fits = np.array(sorted(points, reverse=True), np.intc)
        stored = np.array([points[k] for k in fits])
        stored[:, 0] -= stored @ self._shift
        renew = self.whole in points
        found = np.sum(
            list(self._map(lambda run: run.measure(fits, stored, renew, correct), self._runs)), 0
        )
        products = found[:, :-6] - found[:, :1] * self._shift
        self._matrices = sum((run.matrices for run in self._runs[1:]), self._runs[0].matrices)
        self._total = self._matrices[: self.whole + 1].sum(axis=0)
        return {
            k: Measure(points[k], own, dict(zip(_SUMS, sums, strict=False)), sums[-1])
            for k, own, sums in zip(fits.tolist(), products, found[:, -6:].tolist(), strict=True)
        }

    def curvature(self, k: int) -> np.ndarray:
        """Return the upper triangle of the matrix of a fit that was just measured."""
        matrix = self._total + self._matrices[self.whole + 1 + k]
        if k < self.whole:
            matrix -= self._matrices[k]
        if self._shift.any():
            cross = np.outer(self._shift, matrix[0] - matrix[0, 0] / 2 * self._shift)
            matrix -= cross
            matrix -= cross.T
        return matrix

"""The levels of the factors among the columns, and how a fit gets back one that it has missed.

A fit to some of the rows may lack a rare level, and then rejects all its rows. A dummy has no
leverage to fear, so its rows' median residual is a safe step, as in the M-S estimator of Maronna
and Yohai (2000). A factor's baseline has no column: it moves with the intercept, against all the
factor's dummies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustpen.scale import TRIM_SCALES, robust_scale, weighted_median
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.scaling import RobustScaling
from robustpen.warning_filters import imported

#: An unusual effect must gain its level more rows than this: two wrong ones may agree by chance.
LEAST_ROWS = 2.5
# A cell this many usual steps out is taken to be wrong, and does not stop a column being a dummy.
_WRONG_STEPS = 100.0


class Dummy(NamedTuple):
    """A column with two values, and the rows that hold the higher."""

    column: int
    low: float
    high: float
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class FactorLevels:
    """Each level with up to half of the rows. Adjacent dummies that share none are a factor."""

    #: A column for each level: 1 in its rows.
    members: Any
    #: A column for each level: the change in the intercept and slopes that adds 1 to those rows.
    moves: Any
    #: Each level's column; for a baseline, the first column of its factor.
    columns: np.ndarray
    #: The difference between the two values of its column; 0 for a baseline.
    heights: np.ndarray
    #: For each column of X, the number of its factor, or -1 if it is no dummy.
    factors: np.ndarray

    @classmethod
    def of(cls, X: Any, rows: np.ndarray, scaling: RobustScaling, intercept: bool) -> FactorLevels:
        """Find them among the mostly tied columns. Rows are numbered by their place in ``rows``."""
        n, p = len(rows), X.shape[1]
        found: list[tuple[np.ndarray, dict[int, float], int, float]] = []
        factors = np.full(p, -1)
        for number, (factor, covered) in enumerate(_factors(_dummies(X, rows, scaling), n)):
            factors[[dummy.column for dummy in factor]] = number
            against = {0: 1.0}
            for j, low, high, own in factor:
                move = {0: -low / (high - low), j + 1: 1 / (high - low)}
                against[0], against[j + 1] = against[0] - move[0], -move[j + 1]
                if 2 * len(own) <= n and (intercept or not low):
                    found.append((own, move, j, high - low))
            if intercept and n <= 2 * covered < 2 * n:
                others = np.bincount(np.concatenate([d.rows for d in factor]), minlength=n) == 0
                found.append((np.flatnonzero(others), against, factor[0].column, 0.0))
        owns, moves, columns, heights = zip(*found, strict=True) if found else ((),) * 4
        return cls(
            _as_columns(n, owns, [np.ones(len(own)) for own in owns]),
            _as_columns(p + 1, [list(m) for m in moves], [list(m.values()) for m in moves]),
            np.array(columns, np.intp),
            np.array(heights, float),
            factors,
        )

    @property
    def is_baseline(self) -> np.ndarray:
        """Marks the levels that have no column."""
        return self.heights == 0

    def rows_of(self, level: int) -> np.ndarray:
        """Return the rows of one level."""
        return self.members.indices[slice(*self.members.indptr[level : level + 2])]

    def mostly(self, marked: np.ndarray) -> np.ndarray:
        """Return the levels of which most rows are ``marked``, and more than a chance few."""
        counts = marked @ self.members
        return np.flatnonzero((counts > LEAST_ROWS) & (2 * counts > np.diff(self.members.indptr)))

    def restored(
        self,
        point: SparseFit,
        resid: np.ndarray,
        limits: np.ndarray,
        weights: np.ndarray,
        trusted: np.ndarray | None = None,
        free: np.ndarray | None = None,
    ) -> tuple[SparseFit, np.ndarray]:
        """Move each level to its median, or to no effect, where that fits its rows better.

        Returns the fit, and its residuals. An ordinary row has a weight of 1. No move may lose
        several ``trusted`` rows, whatever it gains. ``free`` marks the levels that may move.
        """
        slopes, beyond = point.dense(self.moves.shape[0] - 1).slopes, ~(np.abs(resid) <= limits)
        outside, mass = (weights * beyond) @ self.members, weights @ self.members
        unsettled = (outside > 0) & (mass - 2 * outside <= LEAST_ROWS)
        unsettled = np.flatnonzero(unsettled if free is None else unsettled & free)
        if not len(unsettled):
            return point, resid
        resid, steps = resid.copy(), np.zeros(len(self.columns))
        # Where a fit lacks most levels, their effects are what its residuals show.
        usual = TRIM_SCALES * robust_scale(resid)
        for level in unsettled.tolist():
            own = self.rows_of(level)
            r, w, limit = resid[own], weights[own], limits[own]
            effect = slopes[self.columns[level]] * self.heights[level]
            tries = np.array([0.0, weighted_median(r, w), -effect])
            within = np.abs(r - tries[:, None]) <= limit
            fitted = within @ w
            if trusted is not None:
                counts = within[:, trusted[own]].sum(axis=1)
                fitted[counts < counts[0] - 1] = -np.inf
            steps[level] = tries[np.argmax(fitted - LEAST_ROWS * (np.abs(effect + tries) > usual))]
            resid[own] -= steps[level]
        change = self.moves @ steps
        return SparseFit.of(point.intercept + change[0], slopes + change[1:]), resid

    def beyond_largest(self, most: int) -> np.ndarray:
        """Return the levels that are not among the ``most`` largest of their factor."""
        factors = np.where(self.is_baseline, -1 - self.columns, self.factors[self.columns])
        order = np.lexsort([-np.diff(self.members.indptr), factors])
        ranks = np.arange(len(order)) - np.searchsorted(factors[order], factors[order])
        return order[ranks >= most]


def _dummies(X: Any, rows: np.ndarray, scaling: RobustScaling) -> Iterator[Dummy]:
    columns, n = np.flatnonzero(scaling.tied), len(rows)
    dense = isinstance(X, np.ndarray)
    if not dense:
        X = imported("scipy.sparse").csc_matrix(X[:, columns][rows])
    for k, j in enumerate(columns.tolist()):
        if dense:
            places, values = None, X[rows, j]
        else:
            cells = slice(X.indptr[k], X.indptr[k + 1])
            places, values = X.indices[cells], X.data[cells]
            if not len(values):
                continue
            if values.min() < 0:
                places, values = None, np.bincount(X.indices[cells], values, n)
        low, high = values.min() if len(values) == n else 0.0, values.max()
        centre, reach = scaling.centres[j], _WRONG_STEPS * scaling.units[j]
        right = values
        if high - low > reach:
            right = values[np.abs(values - centre) <= reach]
            low, high = right.min(initial=centre), right.max(initial=centre)
        if low < high and ((right == high) | (right == low)).all():
            upper = np.flatnonzero(values == high)
            yield Dummy(j, low, high, upper if places is None else places[upper])


def _factors(dummies: Iterator[Dummy], n: int) -> Iterator[tuple[list[Dummy], int]]:
    """Yield each run of dummies that share no row, and how many rows it covers."""
    runs: list[list[Dummy]] = []
    last_run = np.full(n, -1)
    for dummy in dummies:
        if not runs or (last_run[dummy.rows] == len(runs)).any():
            runs.append([])
        runs[-1].append(dummy)
        last_run[dummy.rows] = len(runs)
    return ((run, sum(len(dummy.rows) for dummy in run)) for run in runs)


def _as_columns(height: int, places: Any, values: Any) -> Any:
    ends = np.cumsum([0, *map(len, places)])
    parts = np.concatenate([[], *values]), np.concatenate([[], *places]).astype(np.intp), ends
    return imported("scipy.sparse").csc_matrix(parts, shape=(height, len(places)))

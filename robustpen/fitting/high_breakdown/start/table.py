"""The rows on which a start is sought, and what their columns alone say about them."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import positive_scale, trimmed_scale
from robustpen.scale import weighted_median

# A row is in a clump if this share of the rows, and at least this many,
_CLUMP_SHARE = 0.06
_LEAST_CLUMP = 4
# lie within this share of the distance that the usual row needs for them.
_CLUMP_RADIUS = 0.4
# All clumps together count as this many rows, as they may be copies of one wrong row. That is
# enough to move a level of their own, but not one in which they are opposed.
_CLUMP_ROWS = 3.4
# A response this many scales out would swamp a fit to all the other rows.
_FAR_RESPONSE = 5.0
# It counts as at most this many, so that its square is finite.
_FARTHEST_RESPONSE = 1e15
# Distances are taken to about this many of the rows.
_LANDMARKS = 250
# Of a sparse matrix, no more than this many cells are made dense.
_MOST_CELLS = 4_000_000


class StartTable:
    """Rows are positions in ``rows``. A residual times its ``roots`` has the common variance."""

    def __init__(self, sample: RobustSample, trim: float) -> None:
        self.sample, self.trim = sample, trim
        self.rows = rows = sample.used
        y, self.roots = sample.y[rows], sample.whitened(np.ones(len(rows)), rows)
        self.levels = sample.levels
        self.least_scale, self.y_centre = positive_scale(sample, 0.0), float(weighted_median(y))
        distances = np.abs(y - self.y_centre) * self.roots
        self.y_scale = max(trimmed_scale(sample, y, None, distances, trim), self.least_scale)
        reach = _FARTHEST_RESPONSE * self.y_scale
        self.y = y.clip(self.y_centre - reach, self.y_centre + reach)
        self.far_in_y = distances > _FAR_RESPONSE * self.y_scale
        #: The standardised columns that are not dummies, and their places in the design.
        self.continuous, self.continuous_columns = self._continuous()
        self.clumped = _in_clumps(self.continuous)
        #: What each row's own weight is multiplied by; and the product, about 1 for a usual row.
        self.discounts = np.where(
            self.clumped, _CLUMP_ROWS / max(self.clumped.sum(), _CLUMP_ROWS), 1
        )
        self.weights = sample.relative_weights * self.discounts

    def apart(self, rows: np.ndarray) -> np.ndarray:
        """Return the marked rows that are in no clump; if there is none, all such rows."""
        return rows & ~self.clumped if (rows & ~self.clumped).any() else ~self.clumped

    def scale(self, distances: np.ndarray) -> float:
        """Return the robust scale of absolute residuals."""
        weights = self.sample.weights_of(self.rows)
        return trimmed_scale(self.sample, self.y, weights, distances, self.trim)

    def standardized(self, columns: np.ndarray) -> np.ndarray:
        """Return a dense copy of some columns, about their medians and in their usual steps."""
        X, scaling = self.sample.X, self.sample.scaling
        dense = isinstance(X, np.ndarray)
        block = X[np.ix_(self.rows, columns)] if dense else X[:, columns][self.rows].toarray()
        block -= scaling.centres[columns]
        return np.divide(block, scaling.units[columns], out=block)

    def _continuous(self) -> tuple[np.ndarray, np.ndarray]:
        """Of many sparse columns, only the fullest are taken."""
        X: Any = self.sample.X
        columns = np.flatnonzero((self.levels.factors < 0) & (self.sample.scaling.scales > 0))
        if not isinstance(X, np.ndarray):
            order = np.argsort(-np.diff(X.indptr)[columns], kind="stable")
            columns = np.sort(columns[order[: _MOST_CELLS // len(self.rows)]])
        Z = self.standardized(columns)
        varied = np.ptp(Z, axis=0) > 0
        return Z[:, varied], columns[varied]


def _in_clumps(Z: np.ndarray) -> np.ndarray:
    """Mark the rows that have far more near neighbours than is usual, and those neighbours."""
    Z, some = Z / Z.std(axis=0), np.random.default_rng(0).permutation(len(Z))[:_LANDMARKS]
    lengths = np.einsum("ij,ij->i", Z, Z)
    # The factor takes off more than rounding can have added, so equal rows are at no distance.
    squares = np.maximum((1 - 1e-12) * (lengths[:, None] + lengths[some]) - Z @ (2 * Z[some].T), 0)
    k = min(max(int(_CLUMP_SHARE * len(some)), _LEAST_CLUMP), len(some)) - 1
    room = np.partition(squares, k, axis=1)[:, k]
    limit = _CLUMP_RADIUS**2 * np.median(room)
    clumped = (room < limit) | (squares[:, room[some] < limit] < limit).any(axis=1)
    return clumped if 2 * clumped.sum() < len(Z) else room < limit

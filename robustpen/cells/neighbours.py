"""Each column's most correlated columns, and its regression on whichever of them a row has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustpen.cells import normal
from robustpen.cells.strongest import keep_strongest

# Up to this many columns, all are each other's neighbours if the rows allow it.
_MOST_JOINT = 64
# A regression wants this many rows for each column; twice as many if the columns were chosen.
_ROWS_PER_COLUMN = 4
# The range of the number of chosen neighbours.
_FEWEST = 6
_MOST = 24
# The precision matrices may hold this many numbers (16 MB) before neighbours are given up.
_MOST_NUMBERS = 2_000_000
# A block of correlations of this side stays in the processor's cache.
_BLOCK = 512
# With chosen neighbours each column has an EM of its own, on this many rows or a tenth of all.
_ENOUGH_ROWS = 2000
# EM has settled when the residual variances change by less than this share, or than their own
# sampling error.
_TOLERANCE = 0.03
# The least R squared that the ridge assumes, which keeps it finite.
_LEAST_EXPLAINED = 0.02


def find_neighbours(Z: np.ndarray) -> np.ndarray:
    """Return a row for each column: its own position, then those of its neighbours."""
    n, p = Z.shape
    affordable = int(np.sqrt(_MOST_NUMBERS / p)) - 1
    k = max(_FEWEST, min(n // (2 * _ROWS_PER_COLUMN), _MOST, affordable))
    own = np.arange(p, dtype=np.intc)[:, None]
    if p <= max(k + 1, min(_MOST_JOINT, n // _ROWS_PER_COLUMN)):
        return (own + own.T) % p
    unit = np.nan_to_num(Z.T.astype(np.float32, order="C"), copy=False)
    unit -= unit.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(unit, axis=1, keepdims=True)
    unit /= np.where(lengths > 0, lengths, 1)
    sizes, bars = np.full((p, k), -1, np.float32), np.full(p, -1, np.float32)
    partners = np.zeros((p, k), np.intc)
    for top in range(0, p, _BLOCK):
        for left in range(top, p, _BLOCK):
            block = unit[top : top + _BLOCK] @ unit[left : left + _BLOCK].T
            keep_strongest(block, top, left, sizes, partners, bars)
    return np.hstack([own, partners])


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """For each standardised column, a normal distribution of it and its neighbours."""

    members: np.ndarray
    means: np.ndarray
    precisions: np.ndarray

    @classmethod
    def fit(
        cls, Z: np.ndarray, members: np.ndarray, most_steps: int, least_ridge: float = 0.0
    ) -> Neighbourhoods:
        """Estimate them by EM from columns with gaps, and add the ridge that each column needs."""
        (n, p), width = Z.shape, members.shape[1]
        columns = np.ascontiguousarray(Z.T)
        tolerance = max(_TOLERANCE, np.sqrt(2 / n))
        if width == p:
            mean, joint = normal.moments(columns, members[:1], p, n, most_steps, tolerance)
            means, S = mean[0, members], joint[0, members[:, :, None], members[:, None, :]]
        else:
            n = max(_ENOUGH_ROWS, n // 10)
            means, S = normal.moments(columns, members, 1, n, most_steps, tolerance)
        seen = np.clip((~np.isnan(columns)).sum(axis=1), 1, n)
        # The ridge of a prior under which the neighbours share the explained variance equally.
        variance = np.maximum(S[:, 0, 0], np.finfo(float).eps)
        left = 1 / normal.inverses(S)[:, 0, 0] / variance
        left = np.where(seen > width, np.minimum(left * seen / np.maximum(seen - width, 1), 1), 1)
        ridge = (width - 1) * left / (seen * np.maximum(1 - left, _LEAST_EXPLAINED))
        diagonal = np.arange(width)
        S[:, diagonal[1:], diagonal[1:]] += ridge[:, None]
        S[:, diagonal, diagonal] += least_ridge
        return cls(members, means, normal.inverses(S))

    def predict(self, Z: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Predict the cells of this mask from the others in their rows, in the mask's order."""
        rows, columns = map(np.ascontiguousarray, np.nonzero(cells))
        return normal.predictions(Z, rows, columns, self.members, self.means, self.precisions)

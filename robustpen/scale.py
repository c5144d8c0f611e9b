"""Robust location and scale, in which whole-number weights equal repeated rows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

#: Makes the median absolute deviation estimate the standard deviation of normal data.
MAD_TO_SD = 1.482602218505602
#: Wherever fits are compared, a residual counts as at most this many robust scales of ``y``, or one
#: huge response would round all differences away. Ordinary heavy tails stay well inside it.
CLIP_SCALES = 100.0
#: Normal noise leaves 0.3% of the rows beyond this many scales, so trimming there costs little.
TRIM_SCALES = 3.0
# The variance of standard normal noise within those three scales.
_TRIMMED_VARIANCE = 0.9733369246625415
# By simulation, the trimmed MAD of n normal residuals is seldom under n / (n + 30) of the truth.
# Past 30 rows the allowance falls faster than that: outliers would use all of it.
_CHANCE_ROWS = 30
#: A residual beyond this many scales is called an outlier.
OUTLIER_SCALES = 2.5
# More than this share of the rows can be outliers only if a gap parts them from the others:
_MOST_UNPARTED = 0.25
# from the cut-off to twice as far lie at most this share, and one row. Normal noise has 1.2% there.
_IN_GAP = 0.04
# A scale climbs towards such a gap in steps of this ratio.
_CLIMB = 1.1
# Among the values that are not tied, a jump by this factor may part outliers from ordinary values.
_GAP = 30.0
# Values below this share are only rounding, and not ordinary ones.
_ROUNDING = 1e-15
# The outliers are under this share of all rows.
_MOST_OUTLIERS = 0.3
# The ordinary values are at least this share of those that are not tied.
_LEAST_ORDINARY = 0.25


def weighted_median(x: np.ndarray, weights: np.ndarray | None = None) -> Any:
    """Return the median along axis 0: the midpoint where the weight splits exactly in half."""
    n = len(x)
    if weights is None:
        parted = np.partition(x, n // 2, axis=0)
        upper = parted[n // 2]
        return upper if n % 2 else parted[: n // 2].max(axis=0) / 2 + upper / 2
    order = np.argsort(x, axis=0)
    running = np.cumsum((weights / weights.max())[order], axis=0)
    half = running[-1] / 2
    # Rounding in the running sum must not decide whether the weight splits exactly.
    ranks = np.stack([(running < half * f).sum(axis=0) for f in (1 - 1e-12, 1 + 1e-12)])
    lower, upper = np.take_along_axis(x, np.take_along_axis(order, ranks, axis=0), axis=0)
    return lower / 2 + upper / 2


def robust_scale(x: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return the normal-consistent MAD of ``x``, which is 0 only if ``x`` is constant.

    Where more than half of ``x`` is tied, the MAD is taken over the values that are not.
    """
    return spread(np.abs(x - weighted_median(x, weights)), weights)


def finest_scale(x: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return :func:`robust_scale`, or the least step from a value that most of ``x`` is tied at.

    However few they are, wrong rows could be most of the values that are not tied.
    """
    distances = np.abs(x - weighted_median(x, weights))
    apart = distances > 0 if weights is None else (distances > 0) & (weights > 0)
    if apart.any() and not weighted_median(distances, weights):
        return float(distances[apart].min())
    return spread(distances, weights)


def spread(distances: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return :func:`robust_scale` from the absolute deviations about a centre."""
    mad = weighted_median(distances, weights)
    if mad == 0:
        apart = distances > 0 if weights is None else (distances > 0) & (weights > 0)
        if apart.any():
            apart &= distances <= _last_ordinary(distances, weights, apart)
            mad = weighted_median(distances[apart], None if weights is None else weights[apart])
    return MAD_TO_SD * float(mad)


def _last_ordinary(distances: np.ndarray, weights: np.ndarray | None, apart: np.ndarray) -> float:
    """Return the distance before a gap beyond which lie outliers that are most of those ``apart``.

    They are few among all rows, so that they must not set the scale. Without any, it is infinite.
    """
    shares = np.ones(len(distances)) if weights is None else weights / weights.max()
    order = np.argsort(distances[apart])
    values, below = distances[apart][order], np.cumsum(shares[apart][order] / shares.sum())
    ratios, total, below = values[:-1] / values[1:], below[-1], below[:-1]
    gap = (ratios < 1 / _GAP) & (ratios > _ROUNDING) & (total - below < _MOST_OUTLIERS)
    gap &= (below >= _LEAST_ORDINARY * total) & (below <= total / 2)
    return float(values[gap.argmax()]) if gap.any() else math.inf


def tied_scale(distances: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return a scale of absolute residuals of which most may be zero.

    It is then their capped mean. The MAD of the others would hide them even if all were outliers.
    """
    scale = spread(distances, weights)
    if not scale or weighted_median(distances, weights):
        return scale
    capped = np.minimum(distances / scale, TRIM_SCALES)
    return scale * math.sqrt(math.pi / 2) * float(np.average(capped, weights=weights))


def residual_scale(distances: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return a scale of absolute residuals that outliers do not inflate, nor few rows deflate.

    Rows that are fitted far better than the others must not make outliers of those. So the scale
    rises until it leaves out no more than a quarter of the rows, or a gap closes off a majority.
    """

    def beyond(scale: float) -> float:
        return float(np.average(distances > OUTLIER_SCALES * scale, weights=weights))

    scale, in_gap = _core_scale(distances, weights), _IN_GAP + 1 / len(distances)
    majority = beyond(scale) <= 0.5
    while scale and (share := beyond(scale)) > _MOST_UNPARTED:
        if majority and share - beyond(2 * scale) <= in_gap:
            break
        scale *= _CLIMB
    return scale


def _core_scale(distances: np.ndarray, weights: np.ndarray | None) -> float:
    """Return the scale of the nearest rows, of which there are at least half.

    The trimmed MAD resists outliers best, but in a small sample it is noisy, and can collapse onto
    a chance cluster. The root mean square within three of itself climbs out of such a cluster. It
    is taken as far above the MAD as chance can explain for this many rows.
    """
    scale = _trimmed_mad(distances, weights)
    chance = _CHANCE_ROWS / len(distances)
    most = scale * (1 + min(chance, chance**1.5))
    while 0 < scale < most:
        near = distances <= TRIM_SCALES * scale
        square = np.average((distances[near] / scale) ** 2, weights=_some(weights, near))
        climbed = scale * math.sqrt(square / _TRIMMED_VARIANCE)
        if not (distances[~near] <= TRIM_SCALES * climbed).any():
            return min(climbed, most)
        scale = climbed
    return most


def _trimmed_mad(distances: np.ndarray, weights: np.ndarray | None) -> float:
    """Return the MAD of the distances within three of itself, among at least half of them."""
    least = float(weighted_median(distances, weights))
    while True:
        scale = MAD_TO_SD * float(weighted_median(distances, weights))
        near = distances <= max(TRIM_SCALES * scale, least)
        if near.all():
            return max(scale, least / TRIM_SCALES)
        distances, weights = distances[near], _some(weights, near)


def _some(weights: np.ndarray | None, mask: np.ndarray) -> np.ndarray | None:
    return None if weights is None else weights[mask] / weights.max()


def mostly_tied(x: np.ndarray, weights: np.ndarray | None = None) -> bool:
    """Return whether one value holds at least half of the weight, and is not in one row only."""
    tied = x == weighted_median(x, weights)
    return bool(tied.sum() > 1 and np.average(tied, weights=weights) >= 0.5 - 1e-12)


def column_mads(X: Any, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the median and the normal-consistent MAD of each column of a dense or CSC matrix."""
    n, p = X.shape
    medians, mads = np.zeros(p), np.zeros(p)
    dense = isinstance(X, np.ndarray)
    columns = np.arange(p) if dense else _half_full_columns(X, weights)
    width = max(1, 500_000 // n)
    for start in range(0, len(columns), width):
        some = columns[start : start + width]
        block = X[:, some] if dense else X[:, some].toarray()
        medians[some] = weighted_median(block, weights)
        mads[some] = MAD_TO_SD * weighted_median(np.abs(block - medians[some]), weights)
    return medians, mads


def _half_full_columns(X: Any, weights: np.ndarray | None) -> np.ndarray:
    """List the sparse columns that can have a median or a MAD other than zero."""
    w = np.ones(X.shape[0]) if weights is None else weights
    running = np.concatenate([[0.0], np.cumsum(w[X.indices] / w.sum())])
    return np.flatnonzero(np.diff(running[X.indptr]) > 0.49)

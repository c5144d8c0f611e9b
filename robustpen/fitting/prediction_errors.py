"""Held-out errors on scales that all losses share, with their standard errors."""

from __future__ import annotations

import math

import numpy as np

SCORES = ("mae", "rmse", "trimmed_rmse")


def error_scores(
    resid: np.ndarray, weights: np.ndarray | None, splits: np.ndarray, trim: float
) -> dict[str, float]:
    """Pool the held-out residuals, which come from the splits numbered in ``splits``.

    Standard errors are the jackknife's, leaving out one split at a time. Unlike scores taken
    split by split, pooled ones keep their meaning when a split holds a row or two.
    """
    order = np.argsort(np.abs(resid), kind="stable")
    sizes, splits = np.abs(resid)[order], splits[order]
    w = np.ones(len(sizes)) if weights is None else weights[order]
    count = int(splits.max()) + 1
    errors = np.full(len(SCORES), np.nan)
    if count > 1:
        others = (splits != split for split in range(count))
        without = np.array([_pooled(sizes[kept], w[kept], trim) for kept in others])
        gaps = np.abs(without - without.mean(axis=0))
        errors[:] = [math.sqrt(count - 1) * _root_mean_square(g, np.ones(count)) for g in gaps.T]
    found = {}
    for name, score, error in zip(SCORES, _pooled(sizes, w, trim), errors, strict=True):
        found[name], found[f"{name}_se"] = score, float(error)
    return found


def _pooled(sizes: np.ndarray, w: np.ndarray, trim: float) -> tuple[float, float, float]:
    """Return the three scores of increasing absolute errors."""
    shares = w / w.sum()
    kept = np.clip(1 - trim - (np.cumsum(shares) - shares), 0, shares)
    # Rounding must not leave a sliver of weight on the first outlier to be trimmed.
    some = kept > 1e-6 * shares
    some[0] = True
    trimmed = _root_mean_square(sizes[some], kept[some])
    return float(shares @ sizes), _root_mean_square(sizes, shares), trimmed


def _root_mean_square(sizes: np.ndarray, w: np.ndarray) -> float:
    top = float(sizes.max()) or 1.0  # Keeps the squares finite.
    return top * math.sqrt(np.average((sizes / top) ** 2, weights=w))

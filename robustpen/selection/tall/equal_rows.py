"""Rows that agree in every column, the response and their fold count as one row with a weight."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from robustpen.selection.folds import FoldLabels, Split
from robustpen.selection.sample import Sample

#: Merging costs a few passes, and pays if it leaves at most this share of the rows.
_MOST_LEFT = 1 / 3
#: The grid of alphas must stay that of a tall table.
_LEAST_ROWS_PER_COLUMN = 2
#: Rows are looked at more closely only if this many roots of their number hold this many repeats.
#: With five folds, a table that would just pay has 120.
_DRAWN_ROOTS = 4
_FEWEST_REPEATS = 80
#: Entries that are compared at once, within the cache.
_BLOCK_ENTRIES = 32_768


def may_repeat(sample: Sample) -> bool:
    """Return whether a few rows of a dense sample suggest that most are repeats."""
    if not isinstance(sample.X, np.ndarray) or sample.var_weights is not None:
        return False
    drawn = _drawn(sample.used)
    enough = len(drawn) - _FEWEST_REPEATS
    if len(pd.unique(sample.y[drawn])) > enough:
        return False
    X = sample.X[drawn]
    return len(pd.unique(_keys(X, sample.y[drawn], X))) <= enough


def merged(sample: Sample, labels: FoldLabels) -> tuple[Sample, list[Split]] | None:
    """Return the different rows, with their summed weights, and their splits; if that pays."""
    rows, y = sample.used, sample.y
    keys = _keys(sample.X, y, sample.X[_drawn(rows)])
    kinds = pd.factorize(keys[rows], use_na_sentinel=False)[0]
    kinds = (kinds * (labels.count + 1) + labels.fold[rows]) * 2 + labels.scored[rows]
    taken = np.bincount(kinds) > 0
    count = int(taken.sum())
    if not _LEAST_ROWS_PER_COLUMN * sample.X.shape[1] <= count <= _MOST_LEFT * len(rows):
        return None
    codes, kept = (np.cumsum(taken) - 1)[kinds], np.empty(count, np.intp)
    kept[codes] = rows
    X = np.ascontiguousarray(sample.X[kept])
    # Different rows can share a key.
    if not (np.array_equal(y[rows], y[kept][codes]) and _are_copies(sample.X, rows, X, codes)):
        return None
    weights = np.bincount(codes, sample.weights_of(rows)).astype(float)
    splits = labels._replace(fold=labels.fold[kept], scored=labels.scored[kept]).splits()
    return replace(sample, X=X, y=y[kept], weights=weights, rows=None), splits


def _drawn(rows: np.ndarray) -> np.ndarray:
    count = min(_DRAWN_ROOTS * math.isqrt(len(rows)), len(rows))
    return np.random.default_rng(0).choice(rows, count, replace=False, shuffle=False)


def _keys(X: np.ndarray, y: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return a number for each row that tells rows apart. BLAS might round equal ones unequally."""
    mix = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    sizes = np.abs(usual).max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        keys = np.einsum("ij,j->i", X, mix / np.where(sizes > 0, sizes, 1.0))
        return keys + y / (np.abs(y).max() or 1.0)


def _are_copies(X: np.ndarray, rows: np.ndarray, originals: np.ndarray, codes: np.ndarray) -> bool:
    height, is_whole = _BLOCK_ENTRIES // X.shape[1] + 1, len(rows) == len(X)
    runs = (slice(top, top + height) for top in range(0, len(rows), height))
    return all(
        np.array_equal(X[run if is_whole else rows[run]], originals.take(codes[run], axis=0))
        for run in runs
    )

"""Coefficients per standard deviation of their column, by which columns can be ranked."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from robustpen.results.common import Results
from robustpen.selection.sample import Sample
from robustpen.solvers.column_storage import make_columns
from robustpen.solvers.solutions import LazyMatrix

# Dense blocks of rows are made this many entries at a time, 16 MB.
_BLOCK_ENTRIES = 2_000_000


def column_deviations(results: Results, columns: np.ndarray) -> np.ndarray | None:
    """Return the weighted standard deviations of some columns; None without the training data."""
    try:
        tuned = results._training("standardising")
    except ValueError:
        return None
    sample, robust = tuned.sample, tuned.column_scales()
    if robust is not None:
        return robust[columns]
    if isinstance(sample.X, LazyMatrix):
        return sample.problem.deviations[columns]  # type: ignore[attr-defined]
    return _deviations(sample, sample.X[:, columns])


def group_sizes(
    results: Results, columns: np.ndarray, slopes: np.ndarray, standardize: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups of ``columns``, and their sizes for each row of ``slopes``.

    A size is the standard deviation of the group's part of the fit, which needs the training data;
    or, without ``standardize``, the length of its coefficients.
    """
    ids = results._about.units.ids[columns]
    groups = np.unique(ids)
    sample = results._training("standardising").sample if standardize else None
    sizes = np.empty((len(slopes), len(groups)))
    for k, group in enumerate(groups):
        own = slopes[:, ids == group]
        if sample is None:
            sizes[:, k] = np.hypot.reduce(own, axis=1, initial=0.0)
            continue
        X, height = sample.X[:, columns[ids == group]], max(1, _BLOCK_ENTRIES // len(sample.y))
        parts = (X @ own[start : start + height].T for start in range(0, len(own), height))
        sizes[:, k] = np.concatenate([_deviations(sample, part) for part in parts])
    return groups, sizes


def _deviations(sample: Sample, X: Any) -> np.ndarray:
    w = sample.relative_weights
    return make_columns(X, sample.used, w / w.sum(), True, False).deviations[1:]


def dense_columns(sample: Sample, columns: np.ndarray) -> np.ndarray:
    """Return these columns, in the rows of positive weight."""
    block = sample.X[:, columns]
    return (block if isinstance(block, np.ndarray) else block.toarray())[sample.used]


def ranked_columns(fits: Collection[Results]) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns that any fit selects, and their effects, a row for each fit.

    Those that most fits select come first, and among them the largest by their median effect.
    """
    slopes = np.array([fit._solutions.coef(0) for fit in fits])
    columns = np.flatnonzero(slopes.any(axis=0))
    deviations = column_deviations(next(iter(fits)), columns)
    effects = slopes[:, columns] * (1.0 if deviations is None else deviations)
    sizes, counts = np.abs(effects), np.count_nonzero(slopes[:, columns], axis=0)
    order = np.lexsort((-sizes.max(axis=0), -np.median(sizes, axis=0), -counts))
    return columns[order], effects[:, order]

"""Each training fold's fit at one alpha, with the residuals of the rows that it did not see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustpen.selection.folds import Split
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import LazyMatrix, Solutions, SparseRows

# Up to this many folds, one product of all rows with all fits is faster than gathering test rows.
_FEW_FOLDS = 10


class FoldFits(NamedTuple):
    """What prediction intervals are made from. It holds no training columns."""

    intercepts: np.ndarray
    slopes: SparseRows
    #: By row of the design: the fold that held it out, or -1; and its residual from that fit.
    fold: np.ndarray
    resid: np.ndarray

    @classmethod
    def of(cls, sample: Sample, splits: Sequence[Split], fits: Sequence[Solutions]) -> FoldFits:
        """Evaluate one fit for each split. If these are no partition, no row gets a fold."""
        intercepts = np.concatenate([fit.intercepts for fit in fits])
        stacked, n = SparseRows.stack([fit.slopes for fit in fits]), len(sample.y)
        fold, resid = fold_of_row(sample, splits), np.zeros(n)
        rows = np.flatnonzero(fold >= 0)
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                fitted = _held_out(sample, stacked, splits, fold)
                resid[rows] = (sample.y - intercepts[fold] - fitted)[rows]
        # A prediction that overflowed is as far off as any can be.
        return cls(intercepts, stacked, fold, np.where(np.isnan(resid), np.inf, resid))

    @property
    def is_partition(self) -> bool:
        """Whether each row of positive weight was held out exactly once."""
        return bool((self.fold >= 0).any())


def fold_of_row(sample: Sample, splits: Sequence[Split]) -> np.ndarray:
    """Return the split that holds out each row; -1 throughout unless that is one for each."""
    fold = np.full(len(sample.y), -1)
    for k, (_, test) in enumerate(splits):
        fold[test] = k
    once = sum(len(test) for _, test in splits) == len(sample.used) and fold[sample.used].min() >= 0
    unseen = once and all((fold[train] != k).all() for k, (train, _) in enumerate(splits))
    return fold if unseen else np.full(len(fold), -1)


def _held_out(
    sample: Sample, slopes: SparseRows, splits: Sequence[Split], fold: np.ndarray
) -> np.ndarray:
    if isinstance(sample.X, LazyMatrix):
        fitted, tests = np.zeros(len(fold)), [test for _, test in splits]
        found = sample.X.times([slopes.take(np.array([k])) for k in range(len(tests))], tests)
        fitted[np.concatenate(tests)] = np.vstack(found)[:, 0]
        return fitted
    used, block = slopes.used_block()
    X = sample.X if len(used) == sample.X.shape[1] else sample.X[:, used]
    if len(splits) <= _FEW_FOLDS:
        return np.asarray(X @ block.T)[np.arange(len(fold)), fold]
    X, fitted = X if isinstance(X, np.ndarray) else X.tocsr(), np.zeros(len(fold))
    for (_, test), own in zip(splits, block, strict=True):
        fitted[test] = X[test] @ own
    return fitted

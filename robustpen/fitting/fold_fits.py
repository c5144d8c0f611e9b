"""Each training fold's fit at one alpha, with the residuals of the rows that it did not see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustpen.parallel.threads import pieces, spread
from robustpen.selection.folds import Split
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import LazyMatrix, Solutions, SparseRows

# Up to this many folds, one product of all rows with all fits is faster than gathering test rows.
_FEW_FOLDS = 10


class FoldFits(NamedTuple):
    """What prediction intervals are made from. It holds no training columns."""

    intercepts: np.ndarray
    slopes: SparseRows
    #: For each time that a row was held out: the row, the fold, and the residual from its fit.
    rows: np.ndarray
    fold: np.ndarray
    resid: np.ndarray

    @classmethod
    def of(cls, sample: Sample, splits: Sequence[Split], fits: Sequence[Solutions]) -> FoldFits:
        """Evaluate one fit for each split, on those of its test rows that it was not trained on."""
        intercepts = np.concatenate([fit.intercepts for fit in fits])
        stacked, tests = (
            SparseRows.stack([fit.slopes for fit in fits]),
            [test for _, test in splits],
        )
        rows, fold = np.concatenate(tests), np.repeat(np.arange(len(tests)), list(map(len, tests)))
        with np.errstate(over="ignore", invalid="ignore"):
            resid = sample.y[rows] - intercepts[fold] - _held_out(sample, stacked, tests)
        # A prediction that overflowed is as far off as any can be.
        resid[np.isnan(resid)] = np.inf
        unseen = np.concatenate([~np.isin(test, train, kind="table") for train, test in splits])
        return cls(intercepts, stacked, rows[unseen], fold[unseen], resid[unseen])

    def about(self, fit: Solutions) -> FoldFits:
        """Return the same residuals, as if they were all those of one ``fit``."""
        return FoldFits(fit.intercepts, fit.slopes, self.rows, 0 * self.fold, self.resid)


def _held_out(sample: Sample, slopes: SparseRows, tests: list[np.ndarray]) -> np.ndarray:
    if isinstance(sample.X, LazyMatrix):
        found = sample.X.times([slopes.take(np.array([k])) for k in range(len(tests))], tests)
        return np.vstack(found)[:, 0]
    X, block = slopes.operands(sample.X)
    if len(tests) <= _FEW_FOLDS:
        fitted = _product(X, block.T) if isinstance(X, np.ndarray) else X @ block.T
        return np.concatenate([fitted[test, k] for k, test in enumerate(tests)])
    X = X if isinstance(X, np.ndarray) else X.tocsr()
    return np.concatenate([X[test] @ own for test, own in zip(tests, block, strict=True)])


def _product(X: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    out = np.empty((len(X), slopes.shape[1]))
    spread(lambda top, end: np.matmul(X[top:end], slopes, out[top:end]), pieces(len(X), X.size))
    return out

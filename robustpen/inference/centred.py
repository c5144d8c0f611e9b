"""Centred and scaled columns, dense or sparse, as the regressions of inference use them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from robustpen.caching import cached_property
from robustpen.selection.sample import Sample

# Values that differ only in their last bits are constant.
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Centred:
    """The matrix ``stored - outer(ones, means)``, which is never formed if ``stored`` is sparse.

    Rows carry the root of their variance weight, as the intercept's column ``ones`` does. Without
    an intercept, that column is zero.
    """

    stored: Any
    ones: np.ndarray
    means: np.ndarray
    #: What each column was divided by; 0 for one that has nothing left after centring.
    scales: np.ndarray

    @classmethod
    def of(cls, sample: Sample, weights: np.ndarray) -> Centred:
        """Give the sample's columns a weighted sum of squares of 1, on the rows that are in use."""
        X, rows = sample.X, sample.used
        roots = sample.whitened(np.ones(len(rows)), rows)
        mass = weights * roots**2
        shares = mass / mass.sum() * sample.fit_intercept
        standardise = _dense if isinstance(X, np.ndarray) else _sparse
        stored, means, lengths, sizes = standardise(X[rows], mass, shares)
        inverse = np.divide(1, lengths, out=np.zeros(len(sizes)), where=lengths > 0)
        if isinstance(stored, np.ndarray):
            stored *= inverse
            stored *= roots[:, None]
        else:
            stored = (sparse.diags(roots) @ stored @ sparse.diags(inverse)).tocsc()
        return cls(stored, roots * sample.fit_intercept, means * inverse, lengths * sizes)

    def take(self, columns: np.ndarray) -> Centred:
        """Return some of the columns."""
        return Centred(
            self.stored[:, columns], self.ones, self.means[columns], self.scales[columns]
        )

    def recentred(self, weights: np.ndarray) -> Centred:
        """Return the columns, made orthogonal to the intercept under other weights."""
        total = weights @ self.ones**2
        return replace(self, means=self.stored.T @ (weights * self.ones) / total) if total else self

    def summed(self, rows: Any) -> Centred:
        """Return the sums of rows that the sparse matrix ``rows`` stands for."""
        return replace(self, stored=rows @ self.stored, ones=rows @ self.ones)

    def dense(self, columns: Any) -> np.ndarray:
        """Return some of the columns as an array."""
        part = self.stored[:, columns]
        part = part if isinstance(part, np.ndarray) else part.toarray()
        return part - np.outer(self.ones, self.means[columns])

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """Return the combinations of the columns that those of ``matrix`` stand for."""
        return self.stored @ matrix - np.outer(self.ones, self.means @ matrix)

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the products with every column, a row for each row of ``vectors``.

        The vectors must be orthogonal to ``ones``, so that centring makes no difference.
        """
        return np.asarray(vectors @ self.stored)

    def rough_products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the same in single precision, at half the cost."""
        return np.asarray(vectors.astype(np.float32) @ self._single)

    @cached_property
    def _single(self) -> Any:
        return self.stored.astype(np.float32)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted cross-products of the columns."""
        stored, weighted = self.stored, weights * self.ones
        if isinstance(stored, np.ndarray):
            gram = stored.T @ (weights[:, None] * stored)
        else:
            gram = (stored.T @ (sparse.diags(weights) @ stored)).toarray()
        shift = np.outer(stored.T @ weighted - weighted @ self.ones / 2 * self.means, self.means)
        return gram - shift - shift.T


def _dense(X: np.ndarray, mass: np.ndarray, shares: np.ndarray) -> tuple[Any, ...]:
    """Return the centred columns over their largest sizes; no means; lengths; and those sizes."""
    sizes = np.maximum(X.max(axis=0), -X.min(axis=0))
    X /= np.where(sizes > 0, sizes, 1.0)
    # The second round takes off the rounding error of the first.
    for _ in range(2):
        X -= shares @ X
    varies = np.maximum(X.max(axis=0), -X.min(axis=0)) > _ROUNDING
    lengths = np.sqrt(np.einsum("i,ij,ij->j", mass, X, X))
    return X, np.zeros(X.shape[1]), lengths * varies, sizes


def _sparse(X: Any, mass: np.ndarray, shares: np.ndarray) -> tuple[Any, ...]:
    """Do the same, but centre only the columns that are over half full: a mean may swamp them."""
    X = sparse.csc_matrix(X)
    is_full = 2 * np.diff(X.indptr) > X.shape[0]
    full, thin = np.flatnonzero(is_full), X[:, ~is_full]
    sizes = abs(thin).max(axis=0).toarray().ravel() if thin.shape[1] else np.empty(0)
    thin = thin @ sparse.diags(1 / np.where(sizes > 0, sizes, 1.0))
    means = thin.T @ shares
    lengths = np.sqrt(np.maximum(thin.power(2).T @ mass - mass.sum() * means**2, 0))
    block, *figures = _dense(X[:, full].toarray(), mass, shares)
    order = np.argsort(np.concatenate([full, np.flatnonzero(~is_full)]))
    joined = [
        np.append(*pair)[order] for pair in zip(figures, (means, lengths, sizes), strict=True)
    ]
    return sparse.hstack([sparse.csc_matrix(block), thin], format="csc")[:, order], *joined

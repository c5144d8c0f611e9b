"""Centred and scaled columns, dense or sparse, as the regressions of inference use them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from robustpen.caching import cached_property
from robustpen.selection.sample import Sample
from robustpen.solvers.column_storage import make_columns


@dataclass(frozen=True, eq=False)
class Centred:
    """The matrix ``stored - outer(ones, means)``, which is never formed if ``stored`` is sparse.

    Rows carry the root of their variance weight, as the intercept's column ``ones`` does. Without
    an intercept, that column is zero.
    """

    stored: Any
    ones: np.ndarray
    means: np.ndarray
    #: What was taken off each column, and what it was divided by: 0 if nothing was left.
    centres: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, sample: Sample, weights: np.ndarray) -> Centred:
        """Give the sample's columns a weighted sum of squares of 1, on the rows that are in use."""
        X, rows = sample.X, sample.used
        roots = sample.whitened(np.ones(len(rows)), rows)
        mass = weights * roots**2
        total, intercept = mass.sum(), sample.fit_intercept
        measured = make_columns(X, rows, mass / total, intercept, keep_constant=True)
        centres, scales = measured.centres[1:], measured.norms[1:] * np.sqrt(total)
        inverse = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
        if isinstance(X, np.ndarray):
            stored, means = (X[rows] - centres) * inverse * roots[:, None], 0 * centres
        else:
            # The mean of a column that is over half full may swamp it, so it is taken off now.
            X = sparse.csc_matrix(X[rows])
            means = centres * (2 * np.diff(X.indptr) <= len(rows))
            X -= sparse.csc_matrix(np.ones((len(rows), 1))) @ sparse.csr_matrix(centres - means)
            stored = (sparse.diags(roots) @ X @ sparse.diags(inverse)).tocsc()
        return cls(stored, roots * intercept, means * inverse, centres, scales)

    def take(self, columns: np.ndarray) -> Centred:
        """Return some of the columns."""
        figures = self.means[columns], self.centres[columns], self.scales[columns]
        return Centred(self.stored[:, columns], self.ones, *figures)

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

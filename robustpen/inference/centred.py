"""Centred and scaled columns, dense or sparse, as the regressions of inference use them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from robustpen.caching import cached_property
from robustpen.selection.sample import Sample
from robustpen.solvers.column_storage import make_columns

#: A column is a combination of others if they leave under this share of its variance. A Gram
#: matrix then keeps five digits of it.
COLLINEAR = 1e-11
# Dense arrays are made this many entries at a time.
_BLOCK_ENTRIES = 4_000_000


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

    def with_intercept(self) -> Any:
        """Return a matrix with the same slopes: the stored columns, after that of any intercept."""
        if not self.ones.any():
            return self.stored
        ones = self.ones[:, None] / np.linalg.norm(self.ones)
        if isinstance(self.stored, np.ndarray):
            return np.hstack([ones, self.stored])
        return sparse.hstack([ones, self.stored], format="csr")

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """Return the share of each column's sum of squares that is left under these weights."""
        columns, weighted = self.dense(slice(None)), weights * self.ones
        columns -= np.outer(self.ones, weighted @ columns / (weighted @ self.ones or 1.0))
        return weights @ columns**2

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
        gram = cross_products(stored, weights)
        shift = np.outer(stored.T @ weighted - weighted @ self.ones / 2 * self.means, self.means)
        return gram - shift - shift.T


def blocks_of(count: int, length: int) -> list[slice]:
    """Split ``count`` vectors of this length into blocks that fit in memory."""
    width = max(_BLOCK_ENTRIES // length, 1)
    return [slice(start, start + width) for start in range(0, count, width)]


def cross_products(matrix: Any, weights: np.ndarray) -> np.ndarray:
    """Return those of the columns of a dense or sparse matrix, with a weight for each row."""
    if isinstance(matrix, np.ndarray):
        return matrix.T @ (weights[:, None] * matrix)
    return (matrix.T @ (sparse.diags(weights) @ matrix)).toarray()


def quadratic_forms(matrix: Any, middle: np.ndarray) -> np.ndarray:
    """Return ``x @ middle @ x`` for each row x of a dense or sparse matrix."""
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix @ middle, matrix)
    parts = (matrix[rows] for rows in blocks_of(*matrix.shape))
    return np.concatenate([np.ravel(part.multiply(part @ middle).sum(axis=1)) for part in parts])

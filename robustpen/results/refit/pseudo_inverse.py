"""The pseudo-inverse of a design, from one QR factorisation that its units do not affect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

#: Cholesky QR squares the condition number, and its second pass corrects for that well below 1e8.
_MOST_CHOLESKY_CONDITION = 1e5
#: A vector lies in the span of the columns if no more than this share of it is left over.
_IN_SPAN = 1e-11


class PseudoInverse(NamedTuple):
    """``root @ basis.T``, where ``basis`` has orthonormal columns."""

    root: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, exog: np.ndarray, intercept: bool, rows: np.ndarray, cause: str) -> PseudoInverse:
        """Invert ``exog``, its rows multiplied by ``rows``. If singular, raise with ``cause``."""
        n, k = exog.shape
        shares = (rows / rows.max()) ** 2
        centres = np.average(exog, axis=0, weights=shares) if intercept else np.zeros(k)
        centres[0] = 0.0
        scaled = np.subtract(exog, centres, order="F")
        scaled *= rows[:, None]
        sizes = np.maximum(scaled.max(axis=0), -scaled.min(axis=0))
        scaled /= np.where(sizes > 0, sizes, 1.0)
        basis, triangle = _factorise(scaled)
        values = linalg.svdvals(triangle)
        # The tolerance is that of numpy.linalg.matrix_rank.
        if n < k or values[-1] <= values[0] * n * np.finfo(float).eps:
            raise ValueError(f"refit has no single answer without the penalty: {cause}")
        root = linalg.solve_triangular(triangle, np.eye(k)) / sizes[:, None]
        root[0] -= centres @ root
        return cls(root, basis)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """Return the least-squares coefficients of a vector."""
        return self.root @ (vector @ self.basis)

    def spans(self, vector: np.ndarray) -> bool:
        """Return whether a vector is a combination of the columns."""
        left = vector - self.basis @ (vector @ self.basis)
        return bool(np.linalg.norm(left) <= _IN_SPAN * np.linalg.norm(vector))

    def matrix(self) -> np.ndarray:
        """Return the pseudo-inverse itself."""
        return self.root @ self.basis.T

    def covariance(self, variances: np.ndarray | None = None) -> np.ndarray:
        """Return the covariance of its product with independent rows, by default of variance 1."""
        if variances is None:
            return self.root @ self.root.T
        return self.root @ ((self.basis.T * variances) @ self.basis) @ self.root.T

    def singular_values(self) -> np.ndarray:
        """Return those of the design, largest first."""
        with np.errstate(divide="ignore"):
            return 1 / linalg.svdvals(self.root)[::-1]


def _factorise(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Q and R, overwriting ``A``.

    Two passes of Cholesky QR are only matrix products, and so several times as fast on tall data
    as Householder's method, which is kept for columns that are nearly collinear.
    """
    gram = A.T @ A
    values = linalg.eigvalsh(gram)
    if not values[-1] < values[0] * _MOST_CHOLESKY_CONDITION**2:
        return linalg.qr(A, overwrite_a=True, mode="economic", check_finite=False)
    first = linalg.cholesky(gram)
    A = linalg.blas.dtrsm(1.0, first, A, side=1, overwrite_b=True)
    second = linalg.cholesky(A.T @ A)
    return linalg.blas.dtrsm(1.0, second, A, side=1, overwrite_b=True), second @ first

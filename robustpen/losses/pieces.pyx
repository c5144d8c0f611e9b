"""A score that is a polynomial on each of many intervals, with its integral and its slope."""

from libc.math cimport fabs
from libc.string cimport memcpy

import numpy as np

# The square of a residual this far out is still finite.
cdef double FARTHEST = 1e150

cdef enum:
    # Dropping this many bits of a double leaves eight buckets for each power of two.
    SHIFT = 49


cdef class Pieces:
    """Between two of the increasing ``edges``, one of which is 0, psi is a quintic.

    Its ``coefficients`` are those of the powers of t, which runs from -1 to 1 over the piece. The
    first and the last piece go on without end.
    """

    def __init__(self, edges, coefficients):
        self.arrays, zero = (edges, coefficients), np.searchsorted(edges, 0.0)
        half = np.diff(edges) / 2
        integrals = half[:, None] * coefficients / np.arange(1, 7)
        left, right = integrals @ (-1.0) ** np.arange(1, 7), integrals.sum(axis=1)
        # Summed outwards from 0, so that small values keep their digits.
        above, below = np.cumsum((right - left)[zero:]), np.cumsum((left - right)[:zero][::-1])
        inner = np.concatenate([below[:-1][::-1], [0.0, 0.0], above[:-1]])
        middle = inner - np.append(right[:zero], left[zero:])
        self.edges = np.ascontiguousarray(edges)
        self.rows = np.ascontiguousarray(
            np.column_stack([edges[1:] - half, 1 / half, middle, coefficients, integrals])
        )
        sizes = np.abs(np.delete(edges, zero))
        low, high = np.array([sizes.min(), sizes.max()]).view(np.int64) >> SHIFT
        self.lowest_bucket, self.buckets = low - 1, high - low + 2
        bounds = np.concatenate([[0], (np.arange(low, high + 1) << SHIFT).view(float), [np.inf]])
        found = np.searchsorted(edges, [bounds, -bounds], side="right") - 1
        self.first = np.ascontiguousarray(found.clip(0, len(half) - 1), dtype=np.intc)

    def __reduce__(self):
        return Pieces, self.arrays

    cdef Terms at(self, double z) noexcept nogil:
        cdef double size = fabs(z)
        cdef long long bucket
        cdef int middle, side = z < 0
        if size > FARTHEST:
            z = -FARTHEST if side else FARTHEST
        memcpy(&bucket, &size, sizeof(double))
        bucket = min(max((bucket >> SHIFT) - self.lowest_bucket, 0), self.buckets - 1)
        cdef int low = self.first[side, bucket + side], high = self.first[side, bucket + 1 - side]
        while low < high:
            middle = (low + high + 1) // 2
            if self.edges[middle] <= z:
                low = middle
            else:
                high = middle - 1
        cdef const double* row = &self.rows[low, 0]
        cdef const double* c = row + 3
        cdef const double* v = row + 9
        cdef double t = (z - row[0]) * row[1]
        return Terms(
            row[2] + t * (v[0] + t * (v[1] + t * (v[2] + t * (v[3] + t * (v[4] + t * v[5]))))),
            c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5])))),
            row[1] * (c[1] + t * (2 * c[2] + t * (3 * c[3] + t * (4 * c[4] + t * 5 * c[5])))),
        )

    def terms(self, z, int order):
        """Return the value, psi or its slope at each of ``z``, for an order of 0, 1 or 2."""
        found = np.array(z, dtype=float, order="C")
        cdef double[::1] flat = found.reshape(-1)
        cdef Terms terms
        cdef Py_ssize_t i
        with nogil:
            for i in range(flat.shape[0]):
                terms = self.at(flat[i])
                flat[i] = terms.value if order == 0 else terms.psi if order == 1 else terms.slope
        return found

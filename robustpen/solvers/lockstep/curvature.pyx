"""The matrix of each fit's quadratic model, put together from those of the folds' test rows."""

from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport vec

import numpy as np


cdef class Curvature:
    """``stacks`` holds the matrices of each run of rows, as ``RowPass.cover`` describes them."""

    cdef readonly object stacks
    cdef object own
    cdef const double[:, :, :, ::1] parts
    cdef double[:, ::1] total, matrix
    cdef double[::1] shift, sums
    cdef int m, whole
    cdef bint shifted

    def __init__(self, int n_runs, int n_folds, shift):
        self.m, self.whole, self.shift, self.shifted = len(shift), n_folds, shift, shift.any()
        self.parts = self.stacks = np.zeros((n_runs, 2 * n_folds + 2, self.m, self.m))
        self.total, self.own = np.zeros((2, self.m, self.m))
        self.matrix, self.sums = self.own, np.empty(self.m)

    def renew(self):
        """Add up the matrix of all rows, once the whole sample has moved."""
        cdef int a, k
        with nogil:
            for a in range(self.m):
                memset(&self.total[a, a], 0, (self.m - a) * sizeof(double))
                for k in range(self.whole + 1):
                    self.add_row(k, a, 1, &self.total[a, a])

    cdef void add_row(self, int k, int a, double sign, double* out) noexcept nogil:
        cdef int run
        for run in range(self.parts.shape[0]):
            vec.axpy(self.m - a, sign, &self.parts[run, k, a, a], out)

    def of(self, int k):
        """Return the upper triangle for a fit that was just measured. The next call reuses it."""
        cdef double* row
        cdef int a
        with nogil:
            for a in range(self.m):
                row = &self.matrix[a, a]
                memcpy(row, &self.total[a, a], (self.m - a) * sizeof(double))
                if k < self.whole:
                    self.add_row(k, a, -1, row)
                    self.add_row(self.whole + 1 + k, a, 1, row)
                if self.shifted and a == 0:
                    vec.scale(self.m, 1, row, &self.sums[0])
                    vec.axpy(self.m, -row[0] / 2, &self.shift[0], &self.sums[0])
                if self.shifted:
                    vec.axpy(self.m - a, -self.shift[a], &self.sums[a], row)
                    vec.axpy(self.m - a, -self.sums[a], &self.shift[a], row)
        return self.own

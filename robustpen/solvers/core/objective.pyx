"""The problem as solvers see it."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.string cimport memcpy

import numpy as np

from robustpen.solvers.threads import raise_if_cancelled

FAMILIES = {"huber": HUBER, "quantile": QUANTILE, "redescending": REDESCENDING}


cdef class Objective:
    """Minimise sum_i loss_i(y_i - z_i'b) + alpha sum_j (l1_j abs(b_j) + l2_j b_j² / 2).

    A row's weight has gone into its y, its z and its bounds ``lo`` and ``hi``. The driver changes
    ``alpha`` and ``l1`` between solves. One objective belongs to one thread.
    """

    def __init__(self, Columns columns, y, lo, hi, l1, l2, family, double y_scale, shape=None):
        self.columns, self.n, self.p = columns, columns.n, columns.p
        self.y, self.lo, self.hi, self.l1, self.l2 = y, lo, hi, l1, l2
        self.has_ridge = np.any(l2)
        self.family, self.y_scale, self.shape = FAMILIES[family], y_scale, shape

    cdef int tick(self, double work) except -1 nogil:
        self.work += work + 1000
        if self.work > 1e8:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                raise_if_cancelled()
        return 0

    cdef double reach(self, int i) noexcept nogil:
        return 100 * self.y_scale * self.columns.root_w[i]

    cdef void residual(self, const int* which, int m, const double* coef, double* r) noexcept nogil:
        memcpy(r, &self.y[0], self.n * sizeof(double))
        self.columns.accumulate(which, m, coef, -1, r)

    cdef double penalty(self, const int* which, int m, const double* coef) noexcept nogil:
        cdef double size, total = 0
        cdef int a
        for a in range(m):
            size = fabs(coef[a])
            total += size * (self.l1[which[a]] + self.l2[which[a]] * size / 2)
        return self.alpha * total

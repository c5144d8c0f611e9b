"""The strong rule, and the adaptive strong rule of Yi and Huang (2017, section 4)."""

from libc.string cimport memcpy

from robustpen.solvers.core.kernels cimport ints, scratch, vec

import numpy as np


cdef class Screening:
    """Keeps column j if abs(g_j) >= l1_j (alpha - slope (last alpha - alpha)).

    The strong rule has slope 1. The adaptive rule takes the steepest change of any g_j / l1_j over
    the last step. Neither is safe: the driver adds the columns that the certificate objects to.
    """

    def __init__(self, Objective objective, rule):
        self.objective, self.slope = objective, 1
        self.keeps_all, self.adaptive = rule == "none", rule == "adaptive"
        self.gradient, self.eligible = scratch(objective.p), ints(objective.p)
        l1 = np.asarray(objective.l1)
        self.inverse_l1 = np.divide(1, l1, out=np.zeros(objective.p), where=l1 > 1e-300)

    cdef void observe(self, const double* gradient, double alpha, bint on_path) noexcept nogil:
        cdef int p = self.objective.p
        if self.adaptive and on_path and alpha < self.alpha:
            self.slope = vec.max_change(p, gradient, &self.gradient[0], &self.inverse_l1[0])
            self.slope /= self.alpha - alpha
        memcpy(&self.gradient[0], gradient, p * sizeof(double))
        self.alpha = alpha

    cdef void choose(self, ColumnSet working) noexcept nogil:
        cdef double alpha = self.objective.alpha
        cdef double level = alpha - self.slope * max(self.alpha - alpha, 0.0)
        cdef int a, count = vec.select_above(
            self.objective.p, &self.gradient[0], &self.objective.l1[0],
            0 if self.keeps_all else level, 0, &self.eligible[0],
        )
        working.clear()
        for a in range(count):
            if self.objective.columns.norm[self.eligible[a]] > 0:
                working.add(self.eligible[a])

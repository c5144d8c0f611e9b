"""The strong rule, and the adaptive strong rule of Yi and Huang (2017, section 4)."""

from libc.math cimport fabs

from robustpen.solvers.core.kernels cimport ints, scratch, vec

import numpy as np


cdef class Screening:
    """Keeps column j if abs(g_j) >= l1_j (alpha - slope (last alpha - alpha)).

    The strong rule has slope 1. The adaptive rule takes the steepest change of any g_j / l1_j over
    the last step, among the columns that the certificate had to measure at both of its ends.
    Neither is safe: the driver adds the columns that the certificate objects to.
    """

    def __init__(self, Objective objective, rule):
        self.objective, self.slope = objective, 1
        self.keeps_all, self.adaptive = rule == "none", rule == "adaptive"
        self.gradient, self.eligible = scratch(objective.p), ints(objective.p)
        self.measured = ColumnSet(objective.p)
        l1 = np.asarray(objective.l1)
        self.inverse_l1 = np.divide(1, l1, out=np.zeros(objective.p), where=l1 > 1e-300)

    cdef void observe(self, Survey survey, double alpha, bint on_path) noexcept nogil:
        cdef int a
        if self.adaptive and on_path and alpha < self.alpha:
            self.slope = self.steepest_change(survey) / (self.alpha - alpha)
        self.alpha, self.partial = alpha, survey.partial
        vec.scale(self.objective.p, survey.shrink if survey.partial else 1, &survey.anchor[0],
                  &self.gradient[0])
        self.measured.clear()
        for a in range(survey.n_near if survey.partial else 0):
            self.gradient[survey.near[a]] = survey.estimates[a]
            self.measured.add(survey.near[a])

    cdef double steepest_change(self, Survey survey) noexcept nogil:
        cdef double most = 0
        cdef int a, j
        if survey.partial:
            for a in range(survey.n_near):
                j = survey.near[a]
                if not self.partial or self.measured.holds[j]:
                    most = max(most,
                               fabs(survey.estimates[a] - self.gradient[j]) * self.inverse_l1[j])
        elif self.partial:
            for a in range(self.measured.size):
                j = self.measured.items[a]
                most = max(most, fabs(survey.anchor[j] - self.gradient[j]) * self.inverse_l1[j])
        else:
            most = vec.max_change(self.objective.p, &survey.anchor[0], &self.gradient[0],
                                  &self.inverse_l1[0])
        return most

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

"""The penalty as the certificate, the screening rules and the driver see it.

They ask only about lists of columns, and pass signed products. So a penalty on groups of columns is
a subclass that leaves them as they are.
"""

from libc.float cimport DBL_MIN
from libc.math cimport copysign, fabs

from robustpen.solvers.linalg.kernels cimport scratch, vec

import numpy as np


cdef class ColumnPenalty:
    """The elastic net sum_j (l1_j abs(b_j) + l2_j b_j² / 2). One penalty belongs to one thread.

    Its conjugate at g_j is (abs(g_j) - l1_j)₊² / (2 l2_j): without a ridge part, 0 within the bound
    l1_j and infinite beyond it. Where ``positive`` holds b_j at 0 or more, g_j stands for abs(g_j).
    """

    def __init__(self, l1, l2, positive=None):
        self.l1, self.l2, self.base_l1, self.work = np.array(l1), l2, l1, scratch(len(l1))
        self.has_ridge, self.is_nonzero = np.any(l2), np.zeros(len(l1), np.uint8)
        self.inverse_l1 = np.divide(1, l1, out=np.zeros(len(l1)), where=l1 > DBL_MIN)
        self.has_signs = positive is not None
        self.positive = positive.view(np.uint8) if self.has_signs else np.zeros(len(l1), np.uint8)

    cdef void subgradient(self, Entries point, double* out) noexcept nogil:
        cdef int a
        for a in range(point.size):
            out[a] = copysign(1, point.values[a])

    cdef void magnitudes(self, Entries products, double slack, double* out) noexcept nogil:
        cdef int a
        for a in range(products.size):
            out[a] = fabs(products.values[a]) + slack
        for a in range(products.size if self.has_signs else 0):
            if self.positive[products.which[a]]:
                out[a] = products.values[a] + slack

    cdef Entries group_of(self, int j) noexcept nogil:
        return Entries(0, NULL, NULL)

    cdef double value(self, Entries point) noexcept nogil:
        cdef double b, total = 0
        cdef int a, j
        self.subgradient(point, &self.work[0])
        for a in range(point.size):
            j, b = point.which[a], point.values[a]
            total += b * (self.l1[j] * self.work[a] + self.l2[j] * b / 2)
        return total

    cdef void gradient(self, Entries point, double* out) noexcept nogil:
        cdef int a, j
        self.subgradient(point, out)
        for a in range(point.size):
            j = point.which[a]
            out[a] = self.l1[j] * out[a] + self.l2[j] * point.values[a]

    cdef bint is_unpenalised(self, int j) noexcept nogil:
        return self.l1[j] + self.l2[j] == 0

    cdef void reweight(self, Entries factors) noexcept nogil:
        cdef int a
        for a in range(factors.size):
            self.l1[factors.which[a]] *= factors.values[a]

    cdef void reset(self, Entries factors) noexcept nogil:
        cdef int a
        for a in range(factors.size):
            self.l1[factors.which[a]] = self.base_l1[factors.which[a]]

    cdef double violation(
        self, double alpha, Entries point, const double* products, Entries found
    ) noexcept nogil:
        cdef double worst = 0
        cdef int a, j
        self.gradient(point, &self.work[0])
        for a in range(point.size):
            worst = max(worst, fabs(products[a] - alpha * self.work[a]))
            self.is_nonzero[point.which[a]] = True
        self.magnitudes(found, 0, &self.work[0])
        for a in range(found.size):
            j = found.which[a]
            if not self.is_nonzero[j]:
                worst = max(worst, self.work[a] - alpha * self.l1[j])
        for a in range(point.size):
            self.is_nonzero[point.which[a]] = False
        return worst

    cdef double dual_norm(
        self, double alpha, Entries found, double slack, bint skip_ridge
    ) noexcept nogil:
        cdef double size, norm = 0
        cdef int a, j
        self.magnitudes(found, 0, &self.work[0])
        for a in range(found.size):
            j, size = found.which[a], self.work[a]
            if size > alpha * self.l1[j] + slack and not (skip_ridge and alpha * self.l2[j] > 0):
                norm = max(norm, size / self.l1[j])
        return norm

    cdef double fenchel_gap(
        self, double alpha, double s, Entries point, const double* products, Entries found
    ) noexcept nogil:
        cdef double b, term, ridge, gap = 0
        cdef int a, j
        self.subgradient(point, &self.work[0])
        for a in range(point.size):
            j, b = point.which[a], point.values[a]
            term = b * (alpha * (self.l1[j] * self.work[a] + self.l2[j] * b / 2) - s * products[a])
            # Without a ridge part only the slack of `dual_norm` can make the term negative, and
            # that must not help.
            gap += term if alpha * self.l2[j] else fabs(term)
        if not self.has_ridge:
            return gap
        self.magnitudes(found, 0, &self.work[0])
        for a in range(found.size):
            j = found.which[a]
            term, ridge = s * self.work[a] - alpha * self.l1[j], alpha * self.l2[j]
            if term > 0 and ridge > 0:
                term *= found.values[a] / self.work[a]  # this column's part in its group's excess
                gap += term * term / (2 * ridge)
        return gap

    cdef void excess(self, double level, Entries products, double* out) noexcept nogil:
        cdef int a
        self.magnitudes(products, 0, out)
        for a in range(products.size):
            out[a] -= level * self.l1[products.which[a]]

    cdef int select(self, double level, double slack, Entries products, int* out) noexcept nogil:
        cdef const double* l1 = &self.l1[0]
        cdef int a, count = 0
        for a in range(products.size):
            out[count] = a
            count += fabs(products.values[a]) >= level * l1[products.which[a]] - slack
        return count

    cdef int select_all(
        self, double level, double slack, const double* products, int* out
    ) noexcept nogil:
        return vec.select_above(<int>self.l1.shape[0], products, &self.l1[0], level, slack, out)

    cdef double change(self, Entries difference) noexcept nogil:
        cdef double most = 0
        cdef int a
        for a in range(difference.size):
            most = max(most, fabs(difference.values[a]) * self.inverse_l1[difference.which[a]])
        return most

    cdef double change_of_all(self, const double* before, const double* after) noexcept nogil:
        return vec.max_change(<int>self.l1.shape[0], before, after, &self.inverse_l1[0])

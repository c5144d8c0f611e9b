"""The group lasso (Yuan and Lin 2006), with a ridge part."""

from libc.math cimport fabs, sqrt

from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.linalg.kernels cimport doubles, scratch

import numpy as np


cdef class GroupPenalty(ColumnPenalty):
    """A group's L1 part is the Euclidean length of l1 b, so its bound is on that of g / l1.

    Within a group, l2 must be in proportion to l1². A list may hold a group's columns in any order,
    and those that it leaves out count as 0.
    """

    def __init__(self, l1, l2, positive, group):
        ColumnPenalty.__init__(self, l1, l2, positive)
        grouped = np.flatnonzero(group >= 0)
        self.has_groups, self.group = True, group.astype(np.intc)
        self.members = np.append(grouped[np.argsort(group[grouped])], 0).astype(np.intc)
        self.start = np.append(0, np.cumsum(np.bincount(group[grouped]))).astype(np.intc)
        self.sums, self.difference = doubles(self.start.shape[0]), scratch(len(l1))
        self.every = np.arange(len(l1), dtype=np.intc)

    cdef Entries group_of(self, int j) noexcept nogil:
        cdef int g = self.group[j]
        if g < 0:
            return Entries(0, NULL, NULL)
        return Entries(self.start[g + 1] - self.start[g], &self.members[self.start[g]], NULL)

    cdef void wipe(self, const int* which, int m) noexcept nogil:
        cdef int a
        for a in range(m):
            self.sums[max(self.group[which[a]], 0)] = 0

    cdef void subgradient(self, Entries point, double* out) noexcept nogil:
        cdef int a, j
        ColumnPenalty.subgradient(self, point, out)
        for a in range(point.size):
            j = point.which[a]
            if self.is_grouped(j):
                out[a] = self.l1[j] * point.values[a]
                self.sums[self.group[j]] += out[a] * out[a]
        for a in range(point.size):
            j = point.which[a]
            if self.is_grouped(j) and self.sums[self.group[j]] > 0:
                out[a] /= sqrt(self.sums[self.group[j]])
        self.wipe(point.which, point.size)

    cdef void magnitudes(self, Entries products, double slack, double* out) noexcept nogil:
        cdef int a, j
        ColumnPenalty.magnitudes(self, products, slack, out)
        for a in range(products.size):
            j = products.which[a]
            if self.is_grouped(j):
                self.sums[self.group[j]] += (out[a] / self.l1[j])**2
        for a in range(products.size):
            j = products.which[a]
            if self.is_grouped(j):
                out[a] = self.l1[j] * sqrt(self.sums[self.group[j]])
        self.wipe(products.which, products.size)

    cdef int select(self, double level, double slack, Entries products, int* out) noexcept nogil:
        cdef int a, j, count = 0
        for a in range(products.size):
            j = products.which[a]
            if self.is_grouped(j):
                self.sums[self.group[j]] += ((fabs(products.values[a]) + slack) / self.l1[j])**2
        for a in range(products.size):
            j, out[count] = products.which[a], a
            if self.is_grouped(j):
                count += self.sums[self.group[j]] >= level * fabs(level)
            else:
                count += fabs(products.values[a]) + slack >= level * self.l1[j]
        self.wipe(products.which, products.size)
        return count

    cdef int select_all(
        self, double level, double slack, const double* products, int* out
    ) noexcept nogil:
        return self.select(level, slack, Entries(<int>self.l1.shape[0], &self.every[0], products),
                           out)

    cdef double change(self, Entries difference) noexcept nogil:
        cdef double square, most = 0
        cdef int a, g
        for a in range(difference.size):
            g = self.group[difference.which[a]]
            square = (difference.values[a] * self.inverse_l1[difference.which[a]])**2
            if g >= 0:
                square = self.sums[g] = self.sums[g] + square
            most = max(most, square)
        self.wipe(difference.which, difference.size)
        return sqrt(most)

    cdef double change_of_all(self, const double* before, const double* after) noexcept nogil:
        cdef int j, p = <int>self.l1.shape[0]
        for j in range(p):
            self.difference[j] = after[j] - before[j]
        return self.change(Entries(p, &self.every[0], &self.difference[0]))

"""The group penalty as Newton's method sees it.

Write x = l1 b for a group, r for its length and u = x / r for its bearing. Away from zero the
penalty alpha r is smooth, with the Hessian (alpha / r)(I - uu'): straight along u, and stiff across
it. A group enters and leaves along u, as a single coefficient does along its sign.

If a step changes x by t rho along u and t tau across it, r exceeds r + t rho by at most
(t tau)² / (2 (r + t rho)). The line search gets that bound, so every step lowers the objective.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.linalg.kernels cimport doubles, ints, scratch

import numpy as np

# The stiffness that keeps an entering group on its bearing, beside columns of length 1.
cdef double ENTERING_STIFFNESS = 1e4
# A group that a step this long would take to zero is about to leave.
cdef double LEAVING = 1.25
# It goes there straight if that costs less than this share of the step's gain. If not, it goes this
# share of the way: its stiffness grows as it shrinks, so the next direction is straighter.
cdef double STRAIGHTENING_SHARE = 0.25
cdef double APPROACH = 0.9
# The bound on the curvature holds up to this multiple of Newton's step.
cdef double LONGEST_STEP = 2.0
# What rounding leaves of a group that has reached zero.
cdef double REMNANT = 1e-13


@cython.final
cdef class GroupCurvature:
    def __init__(self, Objective objective, ColumnSet active, coef, unit_vectors):
        self.objective, self.penalty, self.active = objective, objective.penalty, active
        self.coef, self.unit_vectors = coef, unit_vectors
        cdef int count = <int>self.penalty.start.shape[0]
        self.length, self.stiffness, self.radial, self.square = [doubles(count) for _ in range(4)]
        self.groups, self.is_straight = ColumnSet(count), np.zeros(count, np.uint8)
        self.position, self.products = ints(objective.p), scratch(objective.p)

    cdef void locate(self) noexcept nogil:
        cdef int a, j
        self.groups.clear()
        for a in range(self.active.size):
            j = self.active.items[a]
            self.position[j] = a
            if self.joins(j):
                self.groups.add(self.penalty.group[j])

    cdef void update(self) noexcept nogil:
        cdef double square
        cdef int a, e, g, j
        self.locate()
        for a in range(self.groups.size):
            g, square = self.groups.items[a], 0
            for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
                j = self.penalty.members[e]
                square += (self.penalty.l1[j] * self.coef[j])**2
            self.length[g] = sqrt(square)
            if square > 0:
                self.stiffness[g] = self.objective.alpha / self.length[g]
                for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
                    j = self.penalty.members[e]
                    self.unit_vectors[j] = self.penalty.l1[j] * self.coef[j] / self.length[g]

    cdef double enter(self, int j) noexcept nogil:
        cdef Entries members = self.penalty.group_of(j)
        cdef double square = 0, least = INFINITY
        cdef int a, i, g = self.penalty.group[j]
        for a in range(members.size):
            i = members.which[a]
            self.unit_vectors[i] = self.products[i] / self.penalty.l1[i]
            square, least = square + self.unit_vectors[i]**2, min(least, self.penalty.l1[i])
        for a in range(members.size):
            self.unit_vectors[members.which[a]] /= sqrt(square)
        self.length[g], self.stiffness[g] = 0, ENTERING_STIFFNESS / (least * least)
        return sqrt(square)

    cdef double entry(self, int i, int j) noexcept nogil:
        return self.stiffness[self.penalty.group[j]] * self.penalty.l1[i] * self.penalty.l1[j] * (
            (i == j) - self.unit_vectors[i] * self.unit_vectors[j]
        )

    cdef void add_matrix(self, Cholesky factor) noexcept nogil:
        cdef Entries members
        cdef int a, b, i, j
        self.locate()
        self.drift, self.alpha = 0, self.objective.alpha
        for a in range(self.active.size):
            j = self.active.items[a]
            members = self.penalty.group_of(j)
            for b in range(members.size if self.joins(j) else 0):
                i = members.which[b]
                if a <= self.position[i] < self.active.size and (
                    self.active.items[self.position[i]] == i
                ):
                    factor.column(a)[self.position[i]] += self.entry(i, j)

    cdef void add_last_column(self, double* out) noexcept nogil:
        """The columns of an entering group stand together."""
        cdef int a = self.active.size - 1, j = self.active.items[a]
        while a >= 0 and self.joins(j) and (
            self.penalty.group[self.active.items[a]] == self.penalty.group[j]
        ):
            out[a] += self.entry(self.active.items[a], j)
            a -= 1

    cdef void measure(self, const double* d) noexcept nogil:
        cdef double x
        cdef int a, e, g, j
        self.locate()
        for a in range(self.groups.size):
            g = self.groups.items[a]
            self.radial[g] = self.square[g] = 0
            for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
                j = self.penalty.members[e]
                x = self.penalty.l1[j] * d[self.position[j]]
                self.radial[g] += self.unit_vectors[j] * x
                self.square[g] += x * x

    cdef void add_product(self, const double* v, double* out) noexcept nogil:
        cdef int a, g, j
        self.measure(v)
        for a in range(self.active.size):
            j = self.active.items[a]
            if self.joins(j):
                g = self.penalty.group[j]
                out[a] += self.stiffness[g] * self.penalty.l1[j] * (
                    self.penalty.l1[j] * v[a] - self.unit_vectors[j] * self.radial[g]
                )

    cdef void precondition(self, double level, double* x) noexcept nogil:
        """In terms of l1 b: divide by `level` along the bearing, and by more across it."""
        cdef double along, softness, l1
        cdef int a, e, g, j
        self.locate()
        for a in range(self.active.size):
            x[a] /= level
        for a in range(self.groups.size):
            g, along, softness = self.groups.items[a], 0, 0
            for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
                j = self.penalty.members[e]
                along += self.unit_vectors[j] * x[self.position[j]] / self.penalty.l1[j]
                softness += (self.unit_vectors[j] / self.penalty.l1[j])**2
            for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
                j = self.penalty.members[e]
                l1 = self.penalty.l1[j]
                x[self.position[j]] *= level / (level + self.stiffness[g] * l1 * l1)
                x[self.position[j]] += self.unit_vectors[j] / l1 * along / softness

    cdef bint turns_back(self, int j) noexcept nogil:
        return self.length[self.penalty.group[j]] == 0 and self.radial[self.penalty.group[j]] < 0

    cdef double straightening_cost(
        self, int g, double t, const double* gradient, const double* d
    ) noexcept nogil:
        """At most about what a step t loses, for each unit of t, by leaving out the part across."""
        cdef double across, slope = 0, total = 0
        cdef int e, j
        for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
            j = self.penalty.members[e]
            across = d[self.position[j]]
            across -= self.radial[g] * self.unit_vectors[j] / self.penalty.l1[j]
            slope += gradient[self.position[j]] * across
            total += fabs(across)
        return fabs(slope) + t * total * total / 2

    cdef void straighten(self, int g, double* d) noexcept nogil:
        cdef int e, j
        for e in range(self.penalty.start[g], self.penalty.start[g + 1]):
            j = self.penalty.members[e]
            d[self.position[j]] = self.radial[g] * self.unit_vectors[j] / self.penalty.l1[j]

    cdef Line shape(self, const double* gradient, double* d, Line line) noexcept nogil:
        cdef double reach, cost, shortest, across
        cdef double allowance = STRAIGHTENING_SHARE * line.descent
        cdef int a, g
        for a in range(self.groups.size):
            g = self.groups.items[a]
            reach = self.length[g] / -self.radial[g] if self.radial[g] < 0 else INFINITY
            self.is_straight[g] = self.length[g] == 0
            if reach < min(LEAVING, line.reach / APPROACH):
                cost = self.straightening_cost(g, reach, gradient, d)
                self.is_straight[g] = cost <= allowance
                allowance -= cost * self.is_straight[g]
            if self.is_straight[g]:
                self.straighten(g, d)
            else:
                reach *= APPROACH
            line.reach = min(line.reach, LONGEST_STEP, reach)
        for a in range(self.groups.size):
            g = self.groups.items[a]
            if not self.is_straight[g]:
                shortest = self.length[g] + line.reach * min(self.radial[g], 0.0)
                across = max(self.square[g] - self.radial[g]**2, 0.0)
                line.ridge += self.objective.alpha * across / shortest
        return line

    cdef bint ends_at_zero(self, int j, double t) noexcept nogil:
        cdef int g = self.penalty.group[j]
        return self.is_straight[g] and (
            self.length[g] + t * self.radial[g] <= REMNANT * self.length[g]
        )

    cdef double largest_move(self, double t) noexcept nogil:
        cdef double most = 0
        cdef int a, g
        for a in range(self.groups.size):
            g = self.groups.items[a]
            if not self.ends_at_zero(self.penalty.members[self.penalty.start[g]], t):
                most = max(most, t * sqrt(self.square[g]) / self.length[g])
        return most

"""Check all columns, without reading most of them.

Write u = c a + e, with a the vector of the last full pass. For a column of length 1,
abs(z'u) <= abs(c) abs(z'a) + length(e). Along a path this clears most of a wide matrix for
several alphas in a row.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from robustpen.solvers.core.kernels cimport ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective

cdef enum:
    FEWEST_COLUMNS = 2000  # with fewer, a full pass is about as cheap


cdef class Survey(Scanner):
    def __init__(self, Objective objective):
        Scanner.__init__(self, objective)
        self.anchor_u, self.anchor = scratch(objective.n), scratch(objective.p)
        self.near, self.found_in = ints(objective.p), ints(objective.p)
        self.exact = scratch(objective.p)

    cdef int run(self, const double* u, double level) except -1 nogil:
        cdef int n = self.objective.n, p = self.objective.p
        self.partial = p >= FEWEST_COLUMNS and self.choose_near(u, level)
        if self.partial:
            self.scan(&self.near[0], self.n_near, u, level)
        else:
            memcpy(&self.anchor_u[0], u, n * sizeof(double))
            self.anchor_square = vec.dot(n, u, u)
            self.anchor_error = self.objective.columns.estimate(
                NULL, p, u, &self.anchor[0], &self.rounded[0]
            )
            self.select(u, level)
            self.objective.tick(p * self.objective.columns.column_cost)
        self.remember()
        return 0

    cdef bint choose_near(self, const double* u, double level) noexcept nogil:
        """List the columns that the bound cannot clear; False if they are too many."""
        cdef int i, n = self.objective.n, p = self.objective.p
        cdef double square = 0
        if not self.anchor_square > 1e-280:
            return False
        self.shrink = vec.dot(n, u, &self.anchor_u[0]) / self.anchor_square
        if not 0.1 < self.shrink < 10:
            return False
        for i in range(n):
            square += (u[i] - self.shrink * self.anchor_u[i])**2
        # The last term covers rounding in the products themselves.
        cdef double slack = sqrt(square) / self.shrink + self.anchor_error + 1e-12 * sqrt(
            self.anchor_square
        )
        self.n_near = vec.select_above(
            p, &self.anchor[0], &self.objective.l1[0], level / self.shrink, slack, &self.near[0]
        )
        return self.n_near < p // 10

    cdef void adopt(self, const double* products, double level) noexcept nogil:
        memcpy(&self.anchor[0], products, self.objective.p * sizeof(double))
        self.partial, self.anchor_square, self.anchor_error = False, 0, 0
        self.select(NULL, level)
        self.remember()

    cdef void select(self, const double* u, double level) noexcept nogil:
        cdef int a
        self.count = vec.select_above(
            self.objective.p, &self.anchor[0], &self.objective.l1[0], level, self.anchor_error,
            &self.found[0],
        )
        if self.anchor_error:
            self.objective.columns.multiply(&self.found[0], self.count, u, &self.products[0])
        else:
            for a in range(self.count):
                self.products[a] = self.anchor[self.found[a]]

    cdef void remember(self) noexcept nogil:
        cdef int a
        self.runs += 1
        for a in range(self.count):
            self.exact[self.found[a]], self.found_in[self.found[a]] = self.products[a], self.runs

    cdef double product(self, int j, const double* u) noexcept nogil:
        cdef double g = self.anchor[j]
        if self.found_in[j] == self.runs:
            return self.exact[j]
        if self.partial or self.anchor_error:
            self.objective.columns.multiply(&j, 1, u, &g)
        return g

"""Check all columns, without reading most of them.

Write u = c a + e, with a the vector of the last full pass. For a column of length 1,
abs(z'u) <= abs(c) abs(z'a) + length(e). Along a path this clears most of a wide matrix for
several alphas in a row.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from robustpen.solvers.linalg.kernels cimport ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective

cdef enum:
    # With fewer columns, or fewer entries, a full pass is about as cheap.
    FEWEST_COLUMNS = 100
    FEWEST_ENTRIES = 100_000
    # A scan of over a tenth of the columns, out of order, costs about as much as the full passes
    # that it puts off. For long columns the order does not matter, and it takes a third.
    NEAR_DIVISOR = 10
    LONG_DIVISOR = 3
    LONG_COLUMN = 500

# A shorter vector cannot be divided by.
cdef double LEAST_SQUARE = 1e-280
# Once u has changed its length by this factor, the last full pass says little about it.
cdef double MOST_SHRINK = 10.0
# The relative rounding error allowed for in the products themselves.
cdef double PRODUCT_ERROR = 1e-12


cdef class FullKKTScan(KKTScan):
    def __init__(self, Objective objective):
        KKTScan.__init__(self, objective)
        self.anchor_u, self.anchor = scratch(objective.n), scratch(objective.p)
        self.near, self.found_in = ints(objective.p), ints(objective.p)
        self.exact = scratch(objective.p)
        if objective.loss.has_kink and not objective.columns.has_sketch:
            self.tracked = TrackedProducts(objective.columns)
            self.is_tracked = self.tracked.is_on

    cdef int run(self, const double* u, double level) except -1 nogil:
        cdef int n = self.objective.n, p = self.objective.p
        if self.is_tracked:
            self.tracked.multiply(NULL, p, u, &self.estimates[0])
            self.adopt(&self.estimates[0], level)
            return self.objective.tick(p * self.objective.columns.column_cost)
        self.partial = p >= FEWEST_COLUMNS and (
            p * self.objective.columns.column_cost >= FEWEST_ENTRIES and self.choose_near(u, level)
        )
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
        if not self.anchor_square > LEAST_SQUARE:
            return False
        self.shrink = vec.dot(n, u, &self.anchor_u[0]) / self.anchor_square
        if not 1 / MOST_SHRINK < self.shrink < MOST_SHRINK:
            return False
        for i in range(n):
            square += (u[i] - self.shrink * self.anchor_u[i])**2
        cdef double slack = sqrt(square) / self.shrink + self.anchor_error + PRODUCT_ERROR * sqrt(
            self.anchor_square
        )
        self.n_near = self.penalty.select_all(level / self.shrink, slack, &self.anchor[0],
                                              &self.near[0])
        return self.n_near < p // (LONG_DIVISOR if n >= LONG_COLUMN else NEAR_DIVISOR)

    cdef void adopt(self, const double* products, double level) noexcept nogil:
        memcpy(&self.anchor[0], products, self.objective.p * sizeof(double))
        self.partial, self.anchor_square, self.anchor_error = False, 0, 0
        self.select(NULL, level)
        self.remember()

    cdef void select(self, const double* u, double level) noexcept nogil:
        cdef int a
        self.count = self.penalty.select_all(level, self.anchor_error, &self.anchor[0],
                                             &self.found[0])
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

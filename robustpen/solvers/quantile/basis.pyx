"""The quantile lasso as a tableau: Z b + r = y, with variable j for b_j and p + i for r_i.

The columns of the nonbasic residuals hold the inverse of the basis, so any other column can be
loaded when it is wanted, and only a few need to be carried through each pivot.
"""

from libc.math cimport fabs
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

from robustpen.solvers.linalg.kernels cimport ints, scratch, vec

import numpy as np

cdef enum:
    BATCH = 64  # columns handed to a kernel at once
    BLOCK = 256  # rows in one matrix product

# Columns have length 1, so a pivot this small is rounding.
cdef double SINGULAR = 1e-14
# A column and the dual point are both shorter than 1, so no optimum pays this for a negative unit.
cdef double FORBIDDING = 2.0


cdef class Basis:
    def __init__(self, Objective objective):
        self.objective, self.columns = objective, objective.columns
        self.n, self.p = objective.n, objective.p
        self.tableau, self.loaded = Tableau(self.n, self.p), ColumnSet(self.p)
        cdef int most = min(self.n, self.p)
        self.active, self.zeros, self.pivots = ints(most), ints(most), ints(most)
        self.by_row, self.by_slot = scratch(self.n), scratch(max(self.n, self.p))
        self.square, self.spare = scratch(0), scratch(0)
        self.order, self.is_zero = ints(self.n), np.zeros(self.n, np.uint8)

    cdef void save_vertex(self) noexcept nogil:
        cdef int slot, c, count = 0
        self.size = 0
        for slot in range(self.tableau.slots):
            if self.tableau.basic[slot] < self.p:
                self.active[self.size] = self.tableau.basic[slot]
                self.size += 1
        for c in range(self.tableau.width):
            if self.tableau.nonbasic[c] >= self.p:
                self.zeros[count] = self.tableau.nonbasic[c] - self.p
                count += 1

    cdef int invert(self) except -1 nogil:
        """Put the inverse of Z[zeros, active] in ``square``; False if it is singular."""
        cdef int a, info = 0, k = self.size, room = BLOCK * k
        if self.spare.shape[0] <= room:
            with gil:
                self.square, self.spare = scratch(4 * <Py_ssize_t>k * k), scratch(2 * room)
        self.columns.gather(&self.active[0], k, &self.zeros[0], k, &self.square[0], k)
        dgetrf(&k, &k, &self.square[0], &k, &self.pivots[0], &info)
        for a in range(k):
            info += fabs(self.square[<Py_ssize_t>k * a + a]) < SINGULAR
        if not info:
            dgetri(&k, &self.square[0], &k, &self.pivots[0], &self.spare[0], &room, &info)
        return info == 0

    cdef int rebuild(self, const double* y) except -1 nogil:
        cdef double* out
        cdef double minus = -1, zero = 0
        cdef int a, b, k, m, height, top
        if self.size and not self.invert():
            self.size = 0
        k = m = self.size
        # The active columns take the first slots, and the other rows' residuals the rest.
        for a in range(k):
            self.is_zero[self.zeros[a]] = True
        for b in range(self.n):
            self.order[m] = b
            m += self.objective.hi[b] > 0 and not self.is_zero[b]
        self.tableau.reset(m)
        self.loaded.clear()
        for a in range(k):
            self.is_zero[self.zeros[a]] = False
            self.tableau.basic[a] = self.active[a]
            self.loaded.add(self.active[a])
            out = self.tableau.column(self.tableau.add_column(self.p + self.zeros[a]))
            memcpy(out, &self.square[<Py_ssize_t>k * a], k * sizeof(double))
        top = k
        while k and top < m:
            height = min(<int>BLOCK, m - top)
            self.columns.gather(&self.active[0], k, &self.order[top], height, &self.spare[0],
                                height)
            dgemm("N", "N", &height, &k, &k, &minus, &self.spare[0], &height, &self.square[0], &k,
                  &zero, self.tableau.column(0) + top, &self.tableau.ld)
            top += height
            self.objective.tick(<double>height * k * k)
        for b in range(k, m):
            self.tableau.basic[b] = self.p + self.order[b]
        self.represent(y, &self.tableau.value[0])
        for b in range(m):
            self.tableau.side[b] = 1 if self.tableau.value[b] >= 0 else -1
        self.set_costs()
        return 0

    cdef void variable_costs(self, int variable, double* lower, double* upper) noexcept nogil:
        if variable >= self.p:
            lower[0] = self.objective.lo[variable - self.p]
            upper[0] = self.objective.hi[variable - self.p]
            return
        cdef double weight = self.objective.alpha * self.objective.penalty.l1[variable]
        lower[0], upper[0] = -weight, weight
        if self.objective.penalty.positive[variable]:
            lower[0] = -FORBIDDING

    cdef void set_costs(self) noexcept nogil:
        cdef int slot, c
        for slot in range(self.tableau.slots):
            self.variable_costs(self.tableau.basic[slot], &self.tableau.below[slot],
                                &self.tableau.above[slot])
            self.tableau.set_side(slot, self.tableau.side[slot])
        for c in range(self.tableau.width):
            self.variable_costs(self.tableau.nonbasic[c], &self.tableau.lower[c],
                                &self.tableau.upper[c])
        self.tableau.reprice()

    cdef void represent(self, const double* a, double* out) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef double factors[BATCH]
        cdef const int* basic = &self.tableau.basic[0]
        cdef int slot, c, i, size = 0
        for slot in range(self.tableau.slots):
            i = basic[slot] - self.p
            out[slot] = a[i] if i >= 0 else 0
        for c in range(self.tableau.width):
            i = self.tableau.nonbasic[c] - self.p
            if i >= 0:
                batch[size], factors[size] = self.tableau.column(c), a[i]
                size += 1
            if size == BATCH or c == self.tableau.width - 1:
                vec.combine(self.tableau.slots, size, batch, factors, out)
                size = 0

    cdef int load(self, int j) except -1 nogil:
        if not self.loaded.add(j):
            return 0
        cdef int c = self.tableau.add_column(j)
        cdef const double* z = self.columns.column(j, &self.by_row[0])
        cdef double* out = self.tableau.column(c)
        self.represent(z, out)
        self.variable_costs(j, &self.tableau.lower[c], &self.tableau.upper[c])
        self.tableau.price[c] = vec.dot(self.tableau.slots, out, &self.tableau.cost[0])
        return self.objective.tick(<double>self.tableau.slots * c + self.n)

    cdef void unload(self, double share) noexcept nogil:
        cdef double bound
        cdef int c, j, a, kept = 0
        for c in range(self.tableau.width - 1, -1, -1):
            j = self.tableau.nonbasic[c]
            if j >= self.p:
                continue
            bound = share * self.objective.alpha * self.objective.penalty.l1[j]
            if fabs(self.tableau.price[c]) < bound:
                self.tableau.remove_column(c)
                self.loaded.holds[j] = False
        for a in range(self.loaded.size):
            self.loaded.items[kept] = self.loaded.items[a]
            kept += self.loaded.holds[self.loaded.items[a]]
        self.loaded.size = kept

    cdef void write_scores(self, double* u) noexcept nogil:
        """Write the dual value of each row in the tableau."""
        cdef int slot, c
        for slot in range(self.tableau.slots):
            if self.tableau.basic[slot] >= self.p:
                u[self.tableau.basic[slot] - self.p] = self.tableau.cost[slot]
        for c in range(self.tableau.width):
            if self.tableau.nonbasic[c] >= self.p:
                u[self.tableau.nonbasic[c] - self.p] = self.tableau.price[c]

"""A Newton system that keeps its Gram matrix from one factoring to the next.

A ridge part changes the matrix at each alpha, and the augmented Lagrangian method at each round,
but only a few of the inliers change.
"""

from scipy.linalg.cython_blas cimport dsyrk

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.linalg.kernels cimport ints, scratch

cdef enum:
    GATHERED = 64  # rows in one matrix product


cdef class KeptGram(DirectSystem):
    def __init__(self, Objective objective, ColumnSet active, h, groups):
        DirectSystem.__init__(self, objective, active, h, groups)
        self.kept, self.flipped = ColumnSet(objective.p), ColumnSet(objective.n)
        self.position, self.rows = ints(objective.p), ints(objective.n)

    cdef int flip(self, const int* rows, int m) except -1 nogil:
        cdef int b
        for b in range(m):
            if self.flipped.add(rows[b]):
                self.rows[rows[b]] = self.h[rows[b]] == 0  # whether the matrix holds it
        return DirectSystem.flip(self, rows, m)

    cdef int follow_rows(self) except -1 nogil:
        cdef int batch[GATHERED]
        cdef int b, i, joined, size = 0, k = self.kept.size
        cdef double sign, one = 1
        for joined in range(2 if k else 0):
            sign = 2 * joined - 1
            for b in range(self.flipped.size):
                i = batch[size] = self.flipped.items[b]
                size += self.h[i] == joined and self.rows[i] != joined
                if size == GATHERED or (size and b == self.flipped.size - 1):
                    self.columns.gather(&self.kept.items[0], k, batch, size, &self.block[0], size)
                    dsyrk("L", "T", &k, &size, &sign, &self.block[0], &size, &one, &self.matrix[0],
                          &self.ld)
                    size = 0
        self.flipped.clear()
        return 0

    cdef int follow_columns(self) except -1 nogil:
        cdef int a, first = self.kept.size
        for a in range(self.active.size):
            if self.kept.add(self.active.items[a]):
                self.position[self.active.items[a]] = self.kept.size - 1
        if self.kept.size > self.ld:
            with gil:
                self.ld, first = min(2 * self.kept.size, self.objective.p) | 4, 0
                self.matrix = scratch(<Py_ssize_t>self.ld * self.ld)
                self.block = scratch(GATHERED * self.ld)
        if first < self.kept.size:
            self.columns.gram(&self.kept.items[0], self.kept.size, first, &self.h[0],
                              &self.matrix[0], self.ld)
        return 0

    cdef int catch_up(self) except -1 nogil:
        cdef int k = self.active.size
        # Starting afresh also sheds the rounding of the updates, and the columns that have left.
        if self.flipped.size > k or self.kept.size > k + k // 4:
            self.kept.clear()
        self.follow_rows()
        return self.follow_columns()

    cdef void read_column(self, int a, int first, double* out) noexcept nogil:
        cdef const int* which = &self.active.items[0]
        cdef const int* position = &self.position[0]
        cdef const double* matrix = &self.matrix[0]
        cdef Py_ssize_t other, own = position[which[a]], ld = self.ld
        cdef int b
        for b in range(first, self.active.size):
            other = position[which[b]]
            out[b] = matrix[ld * own + other] if other >= own else matrix[ld * other + own]

    cdef int fill(self) except -1 nogil:
        cdef int a
        self.catch_up()
        for a in range(self.active.size):
            self.read_column(a, a, self.factor.column(a))
        return 0

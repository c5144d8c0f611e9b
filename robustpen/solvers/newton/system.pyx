"""The Newton system (Z' diag(h) Z + penalty's Hessian) d = gradient, on the active columns."""

from libc.math cimport fabs, sqrt

from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport scratch, vec
from robustpen.solvers.newton.precision cimport DAMPING

# A column whose squared distance from the span of the others is below this depends on them.
cdef double DEPENDENT = 1e-9
# Noise in the gradient of a dependent column counts as grown by at most this factor.
cdef double MOST_NOISE_GROWTH = 30.0
# An entry of the gradient under this share of its noise is as good as zero.
cdef double NEGLIGIBLE = 0.1
# The damping grows by this factor until the matrix factors; at MOST_DAMPING it holds a NaN.
cdef double DAMPING_GROWTH = 100.0
cdef double MOST_DAMPING = 1e10
# Building and factoring the matrix afresh, in BLAS, does the work of this many updates in the time
# of one.
cdef double BLAS_GAIN = 12.0


cdef class System:
    """Shares ``active`` and ``h`` with its solver, which reports each change or sets ``stale``."""

    def __init__(self, Objective objective, ColumnSet active, h, GroupCurvature groups):
        self.objective, self.columns, self.penalty = objective, objective.columns, objective.penalty
        self.active, self.h, self.groups, self.stale = active, h, groups, True
        self.by_row, self.by_column = scratch(objective.n), scratch(objective.p)

    cdef int grow(self) except -1 nogil:
        return True

    cdef void shrink(self, int a) noexcept nogil:
        self.stale = True

    cdef int flip(self, const int* rows, int m) except -1 nogil:
        self.stale = self.stale or m > 0
        return 0

    cdef int solve(self, double* x, double noise) except -1 nogil:
        return not_implemented("System.solve")

    cdef double ridge(self, int a) noexcept nogil:
        return self.objective.alpha * self.penalty.l2[self.active.items[a]]


cdef class DirectSystem(System):
    """A Cholesky factor, updated as columns come and go and rows cross a threshold."""

    def __init__(self, Objective objective, ColumnSet active, h, GroupCurvature groups):
        System.__init__(self, objective, active, h, groups)
        self.factor = Cholesky()

    cdef int refresh(self) except -1 nogil:
        cdef int a, k = self.active.size
        self.factor.reserve(k + 1)
        self.damping, self.alpha, self.stale = DAMPING, self.objective.alpha, False
        while self.damping < MOST_DAMPING:
            self.fill()
            for a in range(k):
                self.factor.column(a)[a] += self.ridge(a) + self.damping
            if self.groups is not None:
                self.groups.add_matrix(self.factor)
            self.objective.tick(<double>k * k * (k + self.columns.column_cost) / 4)
            if self.factor.factor(k):
                break
            self.damping *= DAMPING_GROWTH
        return 0

    cdef int fill(self) except -1 nogil:
        return self.columns.gram(&self.active.items[0], self.active.size, 0, &self.h[0],
                                 self.factor.column(0), self.factor.ld)

    cdef void last_column(self, double* out) noexcept nogil:
        cdef int k = self.active.size
        cdef double* weighted = &self.by_row[0]
        vec.multiply(self.columns.n, &self.h[0],
                     self.columns.column(self.active.items[k - 1], weighted), weighted)
        self.columns.multiply(&self.active.items[0], k, weighted, out)

    cdef double affordable_flips(self) noexcept nogil:
        return 4 + self.columns.column_cost / BLAS_GAIN + self.active.size / BLAS_GAIN

    cdef int grow(self) except -1 nogil:
        cdef int last = self.active.size - 1
        if self.stale or (self.penalty.has_ridge and self.alpha != self.objective.alpha):
            self.active.size = last
            self.refresh()
            self.active.size = last + 1
        self.factor.reserve(last + 1)
        self.last_column(&self.by_column[0])
        self.by_column[last] += self.ridge(last) + self.damping
        if self.groups is not None:
            self.groups.add_last_column(&self.by_column[0])
        self.objective.tick(last * (last + self.columns.column_cost))
        return self.factor.append(&self.by_column[0], self.damping) > DEPENDENT or (
            self.ridge(last) > 0
        )

    cdef void shrink(self, int a) noexcept nogil:
        if not self.stale:
            self.factor.remove(a, &self.by_column[0])

    cdef int flip(self, const int* rows, int m) except -1 nogil:
        cdef int b, joined
        self.stale = self.stale or m > self.affordable_flips()
        # Rows that join go first, so that the matrix stays as definite as it can.
        for joined in range(1, -1, -1):
            for b in range(m):
                if not self.stale and self.h[rows[b]] == joined:
                    self.columns.gather(&self.active.items[0], self.active.size, rows + b, 1,
                                        &self.by_column[0], 1)
                    self.stale = not self.factor.update(&self.by_column[0], 2 * joined - 1, 0)
        return 0

    cdef int solve(self, double* x, double noise) except -1 nogil:
        if self.stale or (self.penalty.has_ridge and self.alpha != self.objective.alpha):
            self.refresh()
        cdef double pivot
        cdef int a, first = 0
        # After a full step only the newcomers, which come last, have a gradient.
        while first < self.active.size and fabs(x[first]) < NEGLIGIBLE * noise:
            x[first] = 0
            first += 1
        # Noise along the null space must not be blown up into a step.
        for a in range(first, self.active.size):
            pivot = self.factor.column(a)[a]
            if pivot * pivot < DEPENDENT:
                self.factor.eliminate(first, a, x)
                first = a
                if fabs(x[a]) < noise * min(pivot / sqrt(self.damping), MOST_NOISE_GROWTH):
                    x[a] = 0
        self.factor.eliminate(first, self.active.size, x)
        self.factor.backward(x)
        return 0

"""The exact lasso on a quadratic model of the loss, which takes no pass over the rows."""

from libc.math cimport copysign, fabs

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.row_loss cimport RowLoss
from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.kernels cimport ints, scratch, vec
from robustpen.solvers.newton.active_set cimport ActiveSet

import numpy as np

# It is solved as closely as the default tolerance of the certificate asks.
cdef double TOL = 1e-7
# Keeps collinear columns from failing the test of definiteness.
cdef double TEST_SHIFT = 1e-9
# In usual residuals: how far one step may move the row that is most extreme in a column.
cdef double FARTHEST = 4.0
# In an indefinite model, a column that is expected to stay at zero gets this many times the largest
# diagonal entry, so that it has no say; and no pivot is under the second share of that entry.
cdef double SET_ASIDE = 100.0
cdef double LEAST_PIVOT = 1e-8
# Pivots are raised by this many times what they need, or many of them would leave it near singular.
cdef double MARGIN = 1.25

cdef enum:
    STEPS_PER_COLUMN = 50  # a guard against cycling


cdef class QuadraticLasso(GramActiveSet):
    """A loss that is not convex may give a model that is not ``definite``; it is then damped."""

    def __init__(self, penalty, usable, bint definite):
        # The solver asks its rows only how many they are.
        rows = np.ones(len(usable))
        columns = Columns(len(usable) - 1, rows, True, True)
        objective = Objective(columns, usable.view(np.uint8), rows, RowLoss(rows, rows), penalty, 1)
        GramActiveSet.__init__(self, objective)
        self.place, self.undamped = ints(self.p), scratch(self.p)
        self.tol, self.max_iter = TOL, STEPS_PER_COLUMN * (self.p + 1)
        self.test = None if definite else Cholesky()

    def cover(self, const int[::1] working):
        """Take matrices of these columns from now on. The list may only grow at its end."""
        cdef int a
        for a in range(working.shape[0]):
            if self.objective.usable[working[a]] and self.working.add(working[a]):
                self.place[self.working.size - 1] = a
        self.gram.extend()

    def set_model(self, const double[::1] point, const double[::1] gradient,
                  const double[:, ::1] matrix):
        """Expand about ``point``; only the upper triangle of ``matrix`` is read."""
        with nogil:
            self.load(matrix)
            self.expand(&point[0], &gradient[0])

    cdef void load(self, const double[:, ::1] matrix) noexcept nogil:
        cdef const int* place = &self.place[0]
        cdef const double* row
        cdef double* column
        cdef int a, b
        for a in range(self.gram.size):
            row, column = &matrix[place[a], 0], &self.gram.matrix[<Py_ssize_t>self.gram.ld * a]
            for b in range(a, self.gram.size):
                column[b] = row[place[b]]
            self.undamped[a] = column[a]

    cdef int expand(self, const double* point, const double* gradient) except -1 nogil:
        cdef int a
        for a in range(self.gram.size):
            self.products[a] = gradient[self.working.items[a]]
            self.diagonal(a)[0] = self.undamped[a]
        self.by_slot(point)
        return self.start_from(&self.working.items[0], self.gram.size, &self.change[0])

    cdef int damp(
        self, double alpha, const double* reach, double share, double score, double resid
    ) except -1 nogil:
        """Keep the step within reason where few rows have curvature (Levenberg and Marquardt).

        ``score`` and ``resid`` are the usual sizes of the two, ``reach`` is each column's range.
        Each gets ``share`` of the curvature that its most extreme row could give. The rest of the
        damping vanishes with the gradient.
        """
        cdef double* diagonal
        cdef double worst = 0
        cdef int a, j
        for a in range(self.gram.size):
            j, diagonal = self.working.items[a], self.diagonal(a)
            self.image[a] = self.violation(alpha, j, self.products[a])
            worst = max(worst, self.image[a])
            # No column alone may move a row by much more than a usual residual.
            diagonal[0] = max(fabs(diagonal[0]), self.image[a] * reach[j] / (FARTHEST * resid))
        for a in range(self.gram.size):
            j = self.working.items[a]
            self.diagonal(a)[0] += share * reach[j]**2 + worst**2 / (score * resid)
        if self.test is not None and not self.is_definite():
            self.make_definite()
        return 0

    cdef double* diagonal(self, int a) noexcept nogil:
        return &self.gram.matrix[<Py_ssize_t>(self.gram.ld + 1) * a]

    cdef double violation(self, double alpha, int j, double product) noexcept nogil:
        cdef double b = self.coef[j], bound = alpha * self.penalty.l1[j]
        if b:
            return fabs(product - copysign(bound, b) - alpha * self.penalty.l2[j] * b)
        return max((product if self.penalty.positive[j] else fabs(product)) - bound, 0.0)

    cdef int make_definite(self) except -1 nogil:
        """Raise only the pivots that need it, as in Gill, Murray and Wright's modified Cholesky."""
        cdef double pivot, most, unit = 0
        cdef double* column
        cdef int a, b, m = self.gram.size
        for a in range(m):
            unit = max(unit, self.diagonal(a)[0])
        for a in range(m):
            if not (self.image[a] or self.coef[self.working.items[a]]):
                self.diagonal(a)[0] += SET_ASIDE * unit
        self.copy_to_test()
        for a in range(m):
            column, most = self.test.column(a), 0
            for b in range(a + 1, m):
                most = max(most, fabs(column[b]))
            pivot = max(fabs(column[a]), most * most / unit, LEAST_PIVOT * unit)
            self.diagonal(a)[0] += MARGIN * (pivot - column[a])
            for b in range(a + 1, m):
                vec.axpy(m - b, -column[b] / pivot, column + b, self.test.column(b) + b)
        return 0

    cdef int copy_to_test(self) except -1 nogil:
        cdef int a, m = self.gram.size
        self.test.size = 0
        self.test.reserve(m)
        for a in range(m):
            vec.scale(m - a, 1, self.diagonal(a), self.test.column(a) + a)
        return 0

    cdef int is_definite(self) except -1 nogil:
        cdef int a
        self.copy_to_test()
        for a in range(self.gram.size):
            self.test.column(a)[a] += TEST_SHIFT * self.diagonal(0)[0]
        return self.test.factor(self.gram.size)

    def minimum(self, double alpha, double unit):
        """Go on from the last point, to gradients that are tiny beside ``unit``."""
        with nogil:
            self.minimise(alpha, unit)
        return np.array(self.coef)

    cdef int minimise(self, double alpha, double unit) except -1 nogil:
        self.objective.alpha, self.iterations = alpha, 0
        self.gradient_unit, self.score_length = min(unit, alpha) or unit, unit
        return ActiveSet.solve(self)

    cdef void by_slot(self, const double* values) noexcept nogil:
        cdef int a
        for a in range(self.gram.size):
            self.change[a] = values[self.working.items[a]]

    cdef double curvature_along(self, const double* step) noexcept nogil:
        self.by_slot(step)
        self.gram.apply(&self.change[0], &self.image[0])
        return vec.dot(self.gram.size, &self.change[0], &self.image[0])

    cdef double penalty_at(self, const double* point) noexcept nogil:
        self.by_slot(point)
        return self.penalty.value(Entries(self.gram.size, &self.working.items[0], &self.change[0]))

"""The exact lasso on a quadratic model of the loss, which takes no pass over the rows."""

from libc.math cimport copysign, fabs

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.row_loss cimport RowLoss
from robustpen.solvers.gram.gram_active_set cimport GramActiveSet
from robustpen.solvers.linalg.cholesky cimport Cholesky
from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.kernels cimport vec
from robustpen.solvers.newton.active_set cimport ActiveSet

import numpy as np

# It is solved as closely as the default tolerance of the certificate asks.
cdef double TOL = 1e-7
# Keeps collinear columns from failing the test of definiteness.
cdef double TEST_SHIFT = 1e-9
# In usual residuals: how far one step may move the row that is most extreme in a column.
cdef double FARTHEST = 4.0
# An indefinite model is damped by this share of a diagonal entry, and then by this much more.
cdef double LEAST_SHIFT = 1e-5
cdef double MORE_DAMPING = 3.0

cdef enum:
    MOST_DAMPINGS = 30  # by then the matrix holds a NaN
    STEPS_PER_COLUMN = 50  # a guard against cycling


cdef class QuadraticLasso(GramActiveSet):
    """A loss that is not convex may give a model that is not ``definite``; it is then damped."""

    cdef Cholesky test

    def __init__(self, penalty, usable, bint definite):
        # The solver asks its rows only how many they are.
        rows = np.ones(len(usable))
        columns = Columns(len(usable) - 1, rows, True, True)
        objective = Objective(columns, usable.view(np.uint8), rows, RowLoss(rows, rows), penalty, 1)
        GramActiveSet.__init__(self, objective)
        for j in np.flatnonzero(usable):
            self.working.add(j)
        self.gram.extend()
        self.tol, self.max_iter = TOL, STEPS_PER_COLUMN * (self.p + 1)
        self.test = None if definite else Cholesky()

    def set_model(self, const double[::1] point, const double[::1] gradient,
                  const double[:, ::1] matrix):
        """Expand about ``point``; only the upper triangle of ``matrix`` is read."""
        cdef const int* which = &self.working.items[0]
        cdef double* column
        cdef int a, b, m = self.gram.size
        with nogil:
            for a in range(m):
                self.change[a], self.products[a] = point[which[a]], gradient[which[a]]
                column = &self.gram.matrix[<Py_ssize_t>self.gram.ld * a]
                for b in range(a, m):
                    column[b] = matrix[which[a], which[b]]
            self.start_from(which, m, &self.change[0])

    def damp(self, double alpha, const double[::1] reach, double share, double score, double resid):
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

    cdef inline double* diagonal(self, int a) noexcept nogil:
        return &self.gram.matrix[<Py_ssize_t>(self.gram.ld + 1) * a]

    cdef double violation(self, double alpha, int j, double product) noexcept nogil:
        cdef double b = self.coef[j], bound = alpha * self.penalty.l1[j]
        if b:
            return fabs(product - copysign(bound, b) - alpha * self.penalty.l2[j] * b)
        return max((product if self.penalty.positive[j] else fabs(product)) - bound, 0.0)

    cdef int make_definite(self) except -1 nogil:
        """Damp first the columns that will stay at zero, and then all, as little as will do."""
        cdef double unit = self.diagonal(0)[0], shift = LEAST_SHIFT * unit
        cdef int a
        for a in range(self.gram.size):
            if not (self.image[a] or self.coef[self.working.items[a]]):
                self.diagonal(a)[0] += unit
        for _ in range(MOST_DAMPINGS):
            if self.is_definite():
                break
            for a in range(self.gram.size):
                self.diagonal(a)[0] += shift
            shift *= MORE_DAMPING
        return 0

    cdef int is_definite(self) except -1 nogil:
        cdef int a, m = self.gram.size
        self.test.size = 0
        self.test.reserve(m)
        for a in range(m):
            vec.scale(m - a, 1, self.diagonal(a), self.test.column(a) + a)
            self.test.column(a)[a] += TEST_SHIFT * self.diagonal(0)[0]
        return self.test.factor(m)

    def minimum(self, double alpha, double unit):
        """Go on from the last point, to gradients that are tiny beside ``unit``."""
        self.objective.alpha, self.iterations = alpha, 0
        self.gradient_unit, self.score_length = min(unit, alpha) or unit, unit
        with nogil:
            ActiveSet.solve(self)
        return np.array(self.coef)

    def curvature_along(self, const double[::1] step):
        """Return the model's second derivative along a step."""
        cdef int a
        for a in range(self.gram.size):
            self.change[a] = step[self.working.items[a]]
        self.gram.apply(&self.change[0], &self.image[0])
        return vec.dot(self.gram.size, &self.change[0], &self.image[0])

    def penalty_at(self, const double[::1] point):
        """Return the penalty at alpha = 1."""
        cdef int a
        for a in range(self.gram.size):
            self.change[a] = point[self.working.items[a]]
        return self.penalty.value(Entries(self.gram.size, &self.working.items[0], &self.change[0]))

"""Active-set Newton for the Huber loss, with two thresholds for each row, and least squares.

The objective is piecewise quadratic, so a full step on the right piece lands on the optimum.
"""

from libc.math cimport sqrt

from robustpen.solvers.linalg.kernels cimport ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.newton.group_curvature cimport Line
from robustpen.solvers.newton.kept_gram cimport KeptGram
from robustpen.solvers.newton.line_search cimport Segment, exact_step
from robustpen.solvers.newton.precision cimport VISIBLE_DESCENT


cdef class HuberNewton(RowNewton):
    """h is 1 for the inliers and 0 for the other rows."""

    def __init__(self, Objective objective):
        RowNewton.__init__(self, objective)
        self.crossed, self.inside = ints(self.n), scratch(self.n)
        if self.penalty.has_ridge:
            self.system = KeptGram(objective, self.support, self.h, self.groups)

    cdef int score_rows(self) except -1 nogil:
        """Clip the residuals, tell the system which rows crossed, and return how many."""
        cdef const double* r = &self.r[0]
        cdef double* u = &self.u[0]
        cdef double* h = &self.h[0]
        cdef int b, i, count = 0
        self.score_length = sqrt(
            vec.clip(self.n, r, &self.objective.lo[0], &self.objective.hi[0], u)
        )
        vec.mark_equal(self.n, u, r, &self.inside[0])
        for b in range(vec.select_unequal(self.n, &self.inside[0], h, &self.crossed[0])):
            i = self.crossed[b]
            if self.objective.hi[i] > 0:
                h[i], self.crossed[count] = 1 - h[i], i
                count += 1
        self.system.flip(&self.crossed[0], count)
        return count

    cdef int prepare(self) except -1 nogil:
        self.compute_residual()
        self.score_rows()
        return 0

    cdef int advance(self, Line line, double* t) except -1 nogil:
        self.compute_change()
        t[0] = exact_step(
            Segment(self.n, &self.r[0], &self.u[0], &self.s[0], &self.objective.lo[0],
                    &self.objective.hi[0]),
            line.descent, line.ridge, line.reach,
        )
        vec.axpy(self.n, -t[0], &self.s[0], &self.r[0])
        return self.score_rows() and t[0] * line.descent > VISIBLE_DESCENT * self.score_length**2

"""Active-set descent for the redescending losses, and any other smooth one.

Their curvature changes at every step, and factoring it again costs many steps. So a factor of an
older curvature preconditions conjugate gradients, and is renewed once it has grown too poor.
A step is taken only if it lowers the objective.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from robustpen.solvers.linalg.kernels cimport scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.smooth_rows cimport SmoothRows
from robustpen.solvers.newton.group_curvature cimport Line
from robustpen.solvers.newton.row_newton cimport RowNewton
from robustpen.solvers.newton.precision cimport (
    GRADIENT_ROUNDING, LEAST_CURVATURE, VISIBLE_GAIN, WEIGHT_SHARE,
)

# Convergence is linear, so the solver aims only a little inside the tolerance.
cdef double TOL_SHARE = 0.3
# A step is slow if it leaves more than this share of the squared gradient: under one digit.
cdef double SLOW = 1e-2
# Where the curvature is slight or negative, try at most this many times the safe step.
cdef double LONGEST_STEP = 50.0
# Armijo's rule: accept this share of the first-order gain, or divide the step by BACKTRACK.
cdef double ARMIJO = 0.1
cdef double BACKTRACK = 3.0

cdef enum:
    # A new factor costs as much as two steps, and one more for this many columns.
    COLUMNS_PER_STEP = 6
    # Conjugate gradients can go this long without halving the gradient and still converge.
    PATIENCE = 50
    # Enough to shorten the longest step, on rows of the least weight, to nothing.
    MOST_BACKTRACKS = 60


cdef class SmoothNewton(RowNewton):
    cdef SmoothRows row_loss
    cdef double[::1] weight, curvature, moved
    cdef double loss
    # The last direction and gradient, and that gradient's product with its preconditioned self.
    cdef double[::1] last_direction, last_gradient
    cdef double last_product
    cdef int slow_steps

    def __init__(self, Objective objective):
        RowNewton.__init__(self, objective)
        self.row_loss = objective.loss
        self.weight, self.curvature, self.moved = scratch(self.n), scratch(self.n), scratch(self.n)
        self.last_direction, self.last_gradient = scratch(self.p), scratch(self.p)
        self.patience = PATIENCE

    cdef double target(self) noexcept nogil:
        return max(TOL_SHARE * self.tol * self.gradient_unit, GRADIENT_ROUNDING * self.score_length)

    cdef void score_rows(self, const double* r) noexcept nogil:
        self.loss = self.row_loss.evaluate(
            self.n, r, &self.objective.hi[0], &self.u[0], &self.weight[0], &self.curvature[0]
        )
        self.score_length = sqrt(vec.dot(self.n, &self.u[0], &self.u[0]))

    cdef void renew_curvature(self) noexcept nogil:
        cdef double least = LEAST_CURVATURE * self.row_loss.steepness
        cdef int i
        for i in range(self.n):
            self.h[i] = max(self.curvature[i], WEIGHT_SHARE * self.weight[i], least)
            self.h[i] *= self.objective.hi[i] > 0
        self.system.stale = self.set_changed = True
        self.slow_steps = 0

    cdef int prepare(self) except -1 nogil:
        self.compute_residual()
        self.score_rows(&self.r[0])
        self.set_changed = True
        if self.system.stale or self.penalty.has_ridge:
            self.renew_curvature()
        return 0

    cdef int find_direction(self) except -1 nogil:
        """The preconditioned Polak-Ribière direction, restarted when the active set changes."""
        cdef int k = self.support.size
        cdef double* d = &self.direction[0]
        if self.slow_steps > 2 + k // COLUMNS_PER_STEP:
            self.renew_curvature()
        RowNewton.find_direction(self)
        cdef double mix, product = vec.dot(k, &self.gradient[0], d)
        if not self.set_changed:
            self.slow_steps += product > SLOW * self.last_product
            mix = (product - vec.dot(k, &self.last_gradient[0], d)) / self.last_product
            if mix > 0 and mix * vec.dot(k, &self.gradient[0], &self.last_direction[0]) > (
                -product / 2
            ):
                vec.axpy(k, mix, &self.last_direction[0], d)
        self.last_product = product
        memcpy(&self.last_gradient[0], &self.gradient[0], k * sizeof(double))
        memcpy(&self.last_direction[0], d, k * sizeof(double))
        return 0

    cdef double value_at(self, Line line, double penalty_slope, double t) noexcept nogil:
        """Score the rows at step t, and return the objective less the penalty at t = 0."""
        memcpy(&self.moved[0], &self.r[0], self.n * sizeof(double))
        vec.axpy(self.n, -t, &self.s[0], &self.moved[0])
        self.score_rows(&self.moved[0])
        return self.loss + t * (penalty_slope + t * line.ridge / 2)

    cdef bint improves(
        self, Line line, double penalty_slope, double t, double before
    ) noexcept nogil:
        """Score the rows at step t, and return whether it meets Armijo's rule."""
        cdef double after = self.value_at(line, penalty_slope, t)
        if t * line.descent > VISIBLE_GAIN * before:
            return after <= before - ARMIJO * t * line.descent
        # A gain too small to show in the objective is found from the slopes at both ends. Under a
        # bounded score such a step is far too short for the curvature to change along it.
        return self.row_loss.majorised or (
            penalty_slope + t * line.ridge - vec.dot(self.n, &self.s[0], &self.u[0])
            <= (1 - 2 * ARMIJO) * line.descent
        )

    cdef int advance(self, Line line, double* t) except -1 nogil:
        cdef const double* s = &self.s[0]
        cdef double before = self.loss, true_curvature = line.ridge, upper = line.ridge
        cdef int i
        self.compute_change()
        for i in range(self.n):
            true_curvature += self.curvature[i] * s[i] * s[i]
            upper += self.weight[i] * s[i] * s[i]
        cdef double penalty_slope = vec.dot(self.n, s, &self.u[0]) - line.descent
        # If the quadratic with the weights lies above the objective, its minimum is a safe step.
        cdef double safe = min(line.descent / upper, line.reach) if self.row_loss.majorised else 0
        t[0] = min(line.descent / max(true_curvature, upper / LONGEST_STEP), line.reach)
        cdef bint visible = t[0] * line.descent > VISIBLE_GAIN * before
        for _ in range(MOST_BACKTRACKS):
            if self.improves(line, penalty_slope, t[0], before) or t[0] <= safe:
                break
            t[0] = max(t[0] / BACKTRACK, safe)
        else:
            self.value_at(line, penalty_slope, t[0])
        memcpy(&self.r[0], &self.moved[0], self.n * sizeof(double))
        self.objective.tick(50 * self.n)
        return visible

"""Proximal quasi-Newton steps for a smooth loss on many rows (Lee, Sun and Saunders 2014).

The lasso is solved on a quadratic model of the loss, which takes no pass over the rows. One pass
then gives the loss and its gradient at that point, and a BFGS update of the model. A step counts
only if the model foretold its gain. Where it does not, as at a jump of the path, the short steps of
``SmoothNewton`` take over, so both solvers stay in the same basin.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.smooth_rows cimport SmoothRows
from robustpen.solvers.core.solver cimport Solver
from robustpen.solvers.gram.gram_active_set cimport GramActiveSet
from robustpen.solvers.linalg.cholesky cimport Cholesky
from robustpen.solvers.linalg.kernels cimport ints, scratch, vec
from robustpen.solvers.newton.active_set cimport ActiveSet
from robustpen.solvers.newton.precision cimport (
    GRADIENT_ROUNDING, LEAST_CURVATURE, VISIBLE_GAIN, WEIGHT_SHARE,
)

from robustpen.solvers.newton.smooth_newton import SmoothNewton

# A pass computes just what the certificate will, so the solver aims hardly inside the tolerance.
cdef double TOL_SHARE = 0.8
# The gain may miss the model's by this share.
cdef double MODEL_ERROR = 0.5
# The model has the true curvature as far as that leaves this share of the floored one.
cdef double LEAST_DEFINITE = 0.2
# Keeps collinear columns from failing that test.
cdef double TEST_SHIFT = 1e-9
# A pass is slow if it leaves more than this share of the violation.
cdef double SLOW = 0.1
# A product that the model puts under this share of its bound is not measured, until alpha has
# fallen to the second share. The certificate measures them all.
cdef double NEAR_BOUND = 0.8
cdef double TRUSTED_STEP = 0.7
# A BFGS update may change the curvature along its step by at most this factor.
cdef double MOST_UPDATE = 4.0

cdef enum:
    MOST_PASSES = 20  # at one alpha; three is usual
    # A new matrix costs as much as two passes, and one more for this many columns.
    COLUMNS_PER_PASS = 15
    # After each failure the model rests twice as many alphas, up to this many.
    LONGEST_REST = 16
    # Shares of the negative curvature to try: 1, a half, and so on.
    HALVINGS = 3
    # Rows whose terms stay in the first cache.
    BLOCK = 344


cdef class ProximalNewton(GramActiveSet):
    cdef SmoothRows row_loss
    cdef Solver careful
    # By slot, at the last point that a pass accepted: it, and the products with its scores.
    cdef double[::1] base, exact
    # The loss at the point of the last pass, whose products are in `products`.
    cdef double loss
    cdef double[::1] r, u, excess, point, secant
    cdef int[::1] listed, measured
    cdef double all_measured_at
    cdef Cholesky test
    cdef double[::1] correction
    cdef int slow_passes, rest, next_rest

    def __init__(self, Objective objective):
        GramActiveSet.__init__(self, objective)
        self.row_loss, self.test, self.correction = objective.loss, Cholesky(), scratch(0)
        self.base, self.exact, self.listed = scratch(self.p), scratch(self.p), ints(self.p)
        self.point, self.secant, self.excess = scratch(self.p), scratch(self.p), scratch(self.n)
        self.measured = ints(self.p)
        self.r, self.u = scratch(self.columns.block_rows), scratch(self.columns.block_rows)

    cdef int solve(self) except -1 nogil:
        if self.rest or self.attempt:
            self.rest = max(self.rest - 1, 0)
        elif self.descend():
            self.next_rest = 0
            return 0
        else:
            self.rest, self.next_rest = self.next_rest, min(2 * self.next_rest + 1, LONGEST_REST)
        return self.hand_over()

    cdef int descend(self) except -1 nogil:
        """Return whether the model has led to a stationary point, or to the iteration limit."""
        cdef bint fresh = self.gram.extend() < self.gram.size or not self.ready
        cdef double before, violation
        if fresh:
            self.renew()
        violation = self.violation()
        for _ in range(MOST_PASSES):
            if self.iterations >= self.max_iter or violation <= max(
                TOL_SHARE * self.tol * self.gradient_unit, GRADIENT_ROUNDING * self.score_length
            ):
                return True
            if self.try_model():
                before, violation, fresh = violation, self.violation(), False
                self.slow_passes += violation > SLOW * before
                if self.slow_passes <= 2 + self.gram.size // COLUMNS_PER_PASS:
                    continue
            elif fresh:
                break
            self.renew()
            fresh = True
        return False

    cdef int try_model(self) except -1 nogil:
        """Move to the model's minimum; or stay, and return False, if the model was wrong."""
        cdef int a, m = self.gram.size
        cdef double loss = self.loss, penalty = self.penalty_at(&self.base[0])
        ActiveSet.solve(self)
        self.read_point(&self.point[0])
        for a in range(m):
            self.change[a] = self.point[a] - self.base[a]
        self.gram.apply(&self.change[0], &self.image[0])
        cdef double curvature = vec.dot(m, &self.change[0], &self.image[0])
        cdef double foretold = vec.dot(m, &self.change[0], &self.exact[0]) - curvature / 2
        cdef double gain = foretold + penalty - self.penalty_at(&self.point[0])
        self.measure(False)
        if not fabs(loss - self.loss - foretold) <= MODEL_ERROR * gain + VISIBLE_GAIN * loss:
            self.start_from(&self.working.items[0], m, &self.base[0])
            return False
        for a in range(m):
            self.secant[a] = self.exact[a] - self.products[a]
        self.update_model(curvature)
        self.accept()
        return True

    cdef void update_model(self, double curvature) noexcept nogil:
        """BFGS: make the matrix take `change` to `secant`, where it now gives `image`."""
        cdef int m = self.gram.size
        cdef double found = vec.dot(m, &self.change[0], &self.secant[0])
        if 0 < curvature / MOST_UPDATE < found < curvature * MOST_UPDATE:
            vec.scale(m, 1 / sqrt(found), &self.secant[0], &self.secant[0])
            vec.scale(m, 1 / sqrt(curvature), &self.image[0], &self.image[0])
            self.gram.add_outer(&self.secant[0], 1)
            self.gram.add_outer(&self.image[0], -1)

    cdef void accept(self) noexcept nogil:
        self.read_point(&self.base[0])
        memcpy(&self.exact[0], &self.products[0], self.gram.size * sizeof(double))

    cdef double penalty_at(self, const double* point) noexcept nogil:
        return self.objective.penalty_value(&self.working.items[0], self.gram.size, point)

    cdef double violation(self) noexcept nogil:
        cdef int a, k = self.nonzeros(&self.listed[0], &self.values[0])
        for a in range(k):
            self.gradient[a] = self.exact[self.gram.slot[self.listed[a]]]
        return self.penalty.violation(
            self.objective.alpha, Entries(k, &self.listed[0], &self.values[0]), &self.gradient[0],
            Entries(self.gram.size, &self.working.items[0], &self.exact[0]),
        )

    cdef int measure(self, bint keep_curvature) except -1 nogil:
        """Pass over the rows for the loss and the products at the present point."""
        cdef double square = 0
        cdef int a, height, top = 0, m = self.choose_measured(keep_curvature)
        cdef int k = self.nonzeros(&self.listed[0], &self.values[0])
        self.loss = 0
        memset(&self.secant[0], 0, m * sizeof(double))
        while top < self.n:
            height = min(self.columns.block_rows, self.n - top)
            memcpy(&self.r[0], &self.objective.y[top], height * sizeof(double))
            self.columns.accumulate_rows(&self.listed[0], k, &self.values[0], -1, top, height,
                                         &self.r[0])
            self.score_block(top, height, keep_curvature)
            square += vec.dot(height, &self.u[0], &self.u[0])
            self.columns.multiply_rows(&self.measured[0], m, &self.u[0], top, height,
                                       &self.secant[0])
            top += height
        for a in range(m):
            self.products[self.gram.slot[self.measured[a]]] = self.secant[a]
        self.score_length = sqrt(square)
        return self.objective.tick((k + m) * self.columns.column_cost + 10 * self.n)

    cdef int choose_measured(self, bint every) noexcept nogil:
        """List the columns whose product the model cannot be trusted with."""
        cdef int a, j, m = 0
        every = every or self.objective.alpha < TRUSTED_STEP * self.all_measured_at
        if every:
            self.all_measured_at = self.objective.alpha
        self.penalty.excess(NEAR_BOUND * self.objective.alpha,
                            Entries(self.gram.size, &self.working.items[0], &self.products[0]),
                            &self.secant[0])
        for a in range(self.gram.size):
            j = self.measured[m] = self.working.items[a]
            m += every or self.secant[a] >= 0 or self.coef[j] != 0
        return m

    cdef void score_block(self, int top, int height, bint keep_curvature) noexcept nogil:
        cdef double weight[BLOCK]
        cdef double curvature[BLOCK]
        cdef double least = LEAST_CURVATURE * self.row_loss.steepness
        cdef int b, i, size, done = 0
        while done < height:
            size = min(<int>BLOCK, height - done)
            self.loss += self.row_loss.evaluate(size, &self.r[done], &self.objective.hi[top + done],
                                                &self.u[done], weight, curvature)
            for b in range(size if keep_curvature else 0):
                i = top + done + b
                self.h[i] = max(curvature[b], WEIGHT_SHARE * weight[b],
                                least * (self.objective.hi[i] > 0))
                self.excess[i] = self.h[i] - curvature[b]
            done += size

    cdef int renew(self) except -1 nogil:
        """Build the model at the present point: the floored curvature, less its excess."""
        cdef Py_ssize_t a, entries = <Py_ssize_t>self.gram.ld * self.gram.ld
        cdef double share = 1
        cdef int m = self.gram.size
        self.measure(True)
        self.accept()
        if self.correction.shape[0] <= entries:
            with gil:
                self.correction = scratch(entries)
        self.gram.compute(0, &self.h[0], &self.gram.matrix[0])
        self.gram.compute(0, &self.excess[0], &self.correction[0])
        for _ in range(HALVINGS):
            if self.stays_definite(share):
                for a in range(m):
                    vec.axpy(m - a, -share, &self.correction[(self.gram.ld + 1) * a],
                             &self.gram.matrix[(self.gram.ld + 1) * a])
                break
            share /= 2
        self.ready = self.gram.stale = True
        self.slow_passes = 0
        return 0

    cdef int stays_definite(self, double share) except -1 nogil:
        cdef int a, m = self.gram.size
        cdef Py_ssize_t corner
        self.test.size = 0
        self.test.reserve(m)
        for a in range(m):
            corner = <Py_ssize_t>(self.gram.ld + 1) * a
            vec.scale(m - a, 1 - LEAST_DEFINITE, &self.gram.matrix[corner], self.test.column(a) + a)
            vec.axpy(m - a, -share, &self.correction[corner], self.test.column(a) + a)
            self.test.column(a)[a] += TEST_SHIFT
        return self.test.factor(m)

    cdef int hand_over(self) except -1 nogil:
        """Let the careful solver finish this alpha."""
        cdef int a, k = self.nonzeros(&self.listed[0], &self.values[0])
        if self.careful is None:
            with gil:
                self.careful = SmoothNewton(self.objective)
                self.careful.working = self.working
        cdef bint is_there = k == self.careful.support.size > 0
        for a in range(k):
            is_there = is_there and self.careful.coef[self.listed[a]] == self.values[a]
        if not is_there:
            self.careful.start_from(&self.listed[0], k, &self.values[0])
        self.careful.tol, self.careful.gradient_unit = self.tol, self.gradient_unit
        self.careful.iterations, self.careful.max_iter = self.iterations, self.max_iter
        self.careful.attempt = self.attempt
        self.careful.solve()
        self.iterations = self.careful.iterations
        k = self.careful.nonzeros(&self.listed[0], &self.values[0])
        return self.start_from(&self.listed[0], k, &self.values[0])

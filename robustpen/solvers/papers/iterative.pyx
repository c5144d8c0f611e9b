"""What the papers' algorithms share: iterate until quiet, and the weighted-lasso sweep.

A small step proves nothing, so the certificate decides. How small a step must be before it is
worth asking is learnt from the certificate's answers along the path.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport Pair, clamp, doubles, ints, round_up, scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.papers.steps cimport soft_threshold

cdef enum:
    MOST_SWEEPS = 100  # for one inner lasso
    # Steps between checks that are not asked for by a quiet step: rare enough to cost nothing.
    PATIENCE = 1000
    # After this many steps within rounding, nothing more will happen.
    MOST_STALLS = 8
    # Steps on the moving columns may cost this many steps on all of them.
    CYCLE_COST = 4

# A step counts as quiet below `strictness` times the tolerance. That grows by RELAX after an alpha
# that passed at once, and falls by TIGHTEN at each refusal, but by at most FIRST_STRICTNESS from
# one alpha to the next. A check costs a few steps, so it pays to be refused now and then.
cdef double FIRST_STRICTNESS = 0.1
cdef double RELAX = 1.5
cdef double TIGHTEN = 4.0
cdef double LEAST_STRICTNESS = 1e-8
cdef double MOST_STRICTNESS = 100.0
# Dividing by less could overflow.
cdef double NO_CURVATURE = 1e-200


cdef class Iterative(Solver):
    def __init__(self, Objective objective):
        Solver.__init__(self, objective)
        cdef Py_ssize_t ld = round_up(self.n, 8)
        self.rows = doubles(4 * ld)
        self.r, self.u = &self.rows[0], &self.rows[ld]
        self.next_r, self.next_u = &self.rows[2 * ld], &self.rows[3 * ld]
        self.buffer, self.values, self.active = scratch(self.n), scratch(self.p), ints(self.p)
        self.packed, self.gradient = scratch(self.p), scratch(self.p)
        self.support, self.order = self.working, ints(self.p)
        self.strictness, self.patience = FIRST_STRICTNESS, PATIENCE

    cdef int solve(self) except -1 nogil:
        cdef const int* which = &self.working.items[0]
        cdef int a, m = self.working.size
        cdef long limit = self.iterations + min(
            max(self.patience, self.iterations // 4), self.max_iter - self.iterations
        )
        self.learn()
        for a in range(m):
            self.values[a] = self.coef[which[a]]
        self.objective.residual(which, m, &self.values[0], self.r)
        cdef double progress, size = vec.dot(m, &self.values[0], &self.values[0])
        self.alpha = self.objective.alpha
        self.target = self.strictness * self.tightening * self.prepare()
        self.noise = DBL_EPSILON**2 * (size + vec.dot(self.n, self.u, self.u)) * (m + 4)
        self.target, self.was_quiet = max(self.target, self.noise), False
        while self.iterations < limit and not self.was_quiet:
            progress = self.counted_step(which, m)
            self.was_quiet = progress <= self.target
            self.stalls += progress <= self.noise
            if self.cycles and not self.was_quiet:
                self.cycle_on_active(limit)
        return 0

    cdef void learn(self) noexcept nogil:
        """Tighten after a refusal, and start the next alpha from what the last one needed."""
        if self.iterations == 0:
            self.strictness *= RELAX if self.tightening == 1 else (
                max(self.tightening, FIRST_STRICTNESS)
            )
            self.strictness = clamp(self.strictness, LEAST_STRICTNESS, MOST_STRICTNESS)
            self.tightening, self.refusals, self.stalls = 1, 0, 0
        elif self.attempt > self.refusals:
            self.refusals = self.attempt
            if self.was_quiet:
                self.tightening /= TIGHTEN

    cdef bint can_improve(self) noexcept nogil:
        return self.stalls < MOST_STALLS

    cdef double counted_step(self, const int* which, int m) except -1 nogil:
        self.iterations += 1
        self.objective.tick(8.0 * (m + 1) * self.n)
        cdef double progress = self.step(which, m)
        # Overflow counts as a stall, so the driver goes back to the best point.
        return progress if isfinite(progress) else 0

    cdef int cycle_on_active(self, long limit) except -1 nogil:
        """Step on the moving columns, for a few times the cost of a step on all."""
        memcpy(&self.active[0], &self.working.items[0], self.working.size * sizeof(int))
        cdef int k = self.moving_first(&self.active[0], self.working.size)
        for _ in range(min(CYCLE_COST * <long>self.working.size // (k + 1),
                           limit - self.iterations)):
            if self.counted_step(&self.active[0], k) <= self.target:
                break
        return 0

    cdef bint at_rest(self, int j) noexcept nogil:
        return self.coef[j] == 0

    cdef double penalty_value(self) noexcept nogil:
        cdef int a
        for a in range(self.working.size):
            self.values[a] = self.coef[self.working.items[a]]
        return self.objective.penalty_value(&self.working.items[0], self.working.size,
                                            &self.values[0])

    cdef double clipped_residual(self, int i) noexcept nogil:
        cdef double limit = self.objective.clip_distance(i)
        return clamp(self.r[i], -limit, limit)

    cdef void combine(self, const int* which, int m) noexcept nogil:
        cdef int a, k = 0
        for a in range(m):
            self.active[k], self.packed[k] = which[a], self.values[a]
            k += self.values[a] != 0
        memset(&self.buffer[0], 0, self.n * sizeof(double))
        self.columns.accumulate(&self.active[0], k, &self.packed[0], 1, &self.buffer[0])

    cdef double propose(self, const int* which, int m, double eta) noexcept nogil:
        cdef double b
        cdef int a, j
        for a in range(m):
            j, b = which[a], self.coef[which[a]]
            self.values[a] = soft_threshold(eta * b + self.gradient[a],
                                            self.alpha * self.penalty.l1[j])
            self.values[a] = self.values[a] / (eta + self.alpha * self.penalty.l2[j]) - b
        return vec.dot(m, &self.values[0], &self.values[0])

    cdef void add_values(self, const int* which, int m) noexcept nogil:
        cdef int a
        for a in range(m):
            self.coef[which[a]] += self.values[a]

    cdef double sweep(self, const int* which, int m, const double* v) except -1 nogil:
        cdef const double* z
        cdef double b, new, level, curvature, progress = 0
        cdef Pair sums
        cdef int a, j
        for a in range(m):
            j = which[a]
            z, b = self.columns.column(j, &self.buffer[0]), self.coef[j]
            level = self.alpha * self.penalty.l1[j]
            if v == NULL or b == 0:
                sums = Pair(vec.dot(self.n, z, self.u), 1)
                if b == 0 and soft_threshold(sums.first, level) == 0:
                    continue
            if v != NULL:
                sums = vec.weighted_column(self.n, z, v, self.u)
            curvature = sums.second + self.alpha * self.penalty.l2[j]
            if curvature > NO_CURVATURE:
                new = soft_threshold(sums.first + sums.second * b, level) / curvature
            else:  # every row of the column is rejected, so only the penalty has a say
                new = 0 if level > 0 else b
            if v == NULL:
                vec.axpy(self.n, b - new, z, self.u)
            else:
                vec.weighted_move(self.n, new - b, z, v, self.r, self.u)
            self.coef[j] = new
            progress += curvature * (new - b) * (new - b)
        return progress

    cdef double lasso(
        self, const int* which, int m, const double* v, double reduction
    ) except -1 nogil:
        cdef int* order = &self.order[0]
        cdef double first = 0, progress
        cdef int sweeps, k = m
        memcpy(order, which, m * sizeof(int))
        for sweeps in range(MOST_SWEEPS):
            self.shuffle(order, k)
            self.objective.tick(4.0 * k * self.n)
            progress = self.sweep(order, k, v)
            first = progress if sweeps == 0 else first
            if progress > max(reduction * first, self.noise):
                k = self.moving_first(order, k)
            elif k == m:
                break
            else:
                k = m
        return first

    cdef void shuffle(self, int* order, int k) noexcept nogil:
        cdef int a, other
        for a in range(1, k):
            # Knuth's congruential generator; its high half, scaled to 0 ... a.
            self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
            other = <int>((self.seed >> 32) * (a + 1) >> 32)
            order[a], order[other] = order[other], order[a]

    cdef int moving_first(self, int* order, int m) noexcept nogil:
        cdef int a, k = 0
        for a in range(m):
            if not self.at_rest(order[a]):
                order[a], order[k] = order[k], order[a]
                k += 1
        return k

    cdef double prepare(self) except -1 nogil:
        return not_implemented("Iterative.prepare")

    cdef double step(self, const int* which, int m) except -1 nogil:
        return not_implemented("Iterative.step")

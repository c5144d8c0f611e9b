"""Exact coordinate descent: Kim, Loh and Basu, sections 2.2 and 3.3.

Along one coefficient the derivative is increasing and piecewise linear, with a kink wherever a row
crosses a threshold. Its root is found by sorting the kinks and adding up the slopes between them.
The paper sorts all 2n kinks. We bracket the root first and sort those inside: the root is the same.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt

from robustpen.solvers.linalg.kernels cimport Pair, heap_pop, heapify, ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.papers.huber_iterative cimport HuberIterative
from robustpen.solvers.papers.steps cimport LEAST_CURVATURE

import numpy as np

from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.row_loss import HuberRows
from robustpen.solvers.linalg.dense import DenseColumns

# The rounding error of a derivative, relative to the scores' length; and relative to its value at
# the start of a step.
cdef double FLAT = 1e-15
cdef double SOLVED = 1e-13

cdef enum:
    # Enough to cross the range of doubles.
    MOST_DOUBLINGS = 1000


# The way downhill from the present coefficient, as far as the penalty stays smooth.
cdef struct Ray:
    const double* z
    double sign
    double descent  # minus the derivative at the start
    double curvature  # at the start, with the ridge part
    double ridge
    double limit  # the distance to zero, if that lies ahead


cdef class ExactCoordinates(HuberIterative):
    cdef bint precheck
    # Each kink's distance, and its row: i where the row becomes an inlier, ~i where it leaves.
    cdef double[::1] kinks
    cdef int[::1] owners
    # A derivative this small is rounding error.
    cdef double flat

    def __init__(self, Objective objective, bint precheck=True):
        HuberIterative.__init__(self, objective)
        self.precheck, self.cycles = precheck, precheck
        self.kinks, self.owners = scratch(2 * self.n), ints(2 * self.n)

    cdef double step(self, const int* which, int m) except -1 nogil:
        cdef const double* z
        cdef double before, progress = 0
        cdef int a, j
        self.flat = FLAT * sqrt(vec.dot(self.n, self.u, self.u))
        for a in range(m):
            j = which[a]
            z, before = self.columns.column(j, &self.buffer[0]), self.coef[j]
            progress += self.descend(j, z)
            if before != 0 and self.coef[j] == 0:  # the minimum may lie beyond zero
                progress += self.descend(j, z)
            if not self.precheck:
                self.objective.tick(100.0 * self.n)
        return progress

    cdef double descend(self, int j, const double* z) noexcept nogil:
        """Move coefficient j to its minimum, or to zero if that comes first."""
        cdef double t, b = self.coef[j], level = self.alpha * self.penalty.l1[j]
        if b == 0 and self.precheck and fabs(vec.dot(self.n, z, self.u)) <= level:
            return 0
        cdef Pair sums = vec.huber_column(self.n, z, self.r, self.u)
        cdef double ridge = self.alpha * self.penalty.l2[j]
        cdef double pull = sums.first - ridge * b - (copysign(level, b) if b else 0)
        cdef Ray ray = Ray(z, copysign(1, pull), fabs(pull) - (0 if b else level),
                           sums.second + ridge, ridge, fabs(b) if pull * b < 0 else INFINITY)
        if b == 0 and not self.precheck:
            t = self.walk(ray, self.sort_kinks(ray, INFINITY), INFINITY)
            self.trial(ray.sign * t, z)
        elif ray.descent > self.flat:
            t = self.minimise(ray)
        else:
            return 0
        self.accept()
        self.coef[j] = b + ray.sign * t
        return t * ray.descent

    cdef double minimise(self, Ray ray) noexcept nogil:
        """Return the distance to the minimum, and leave it as the last trial."""
        cdef double slope, t = min(ray.descent / max(ray.curvature, LEAST_CURVATURE), ray.limit)
        for _ in range(MOST_DOUBLINGS):
            slope = ray.ridge * t - ray.descent - ray.sign * self.trial(ray.sign * t, ray.z).first
            # With no kink on the way, the first piece's root is the answer.
            if fabs(slope) <= self.flat + SOLVED * ray.descent or (slope < 0 and t == ray.limit):
                return t
            if not slope < 0:
                break
            t = min(2 * t, ray.limit)
        t = self.walk(ray, self.sort_kinks(ray, t), t)
        self.trial(ray.sign * t, ray.z)
        return t

    cdef int sort_kinks(self, Ray ray, double reach) noexcept nogil:
        """List the kinks before ``reach``, the last trial, from far to near; return how many."""
        cdef double speed, enters, leaves
        cdef bint inside
        cdef int i, count = 0
        for i in range(self.n):
            inside = self.u[i] == self.r[i]
            if reach < INFINITY and (
                (inside & (self.next_u[i] == self.next_r[i]))
                | ((not inside) & (self.next_u[i] == self.u[i]))
            ):
                continue
            speed = ray.sign * ray.z[i]
            if speed == 0:
                continue
            enters = (self.r[i] - (self.hi[i] if speed > 0 else self.lo[i])) / speed
            leaves = (self.r[i] - (self.lo[i] if speed > 0 else self.hi[i])) / speed
            if not inside and not 0 < enters < reach:
                continue
            self.kinks[count], self.owners[count] = enters, i
            count += not inside
            self.kinks[count], self.owners[count] = leaves, ~i
            count += leaves < reach
        heapify(count, &self.kinks[0], &self.owners[0])
        for i in range(count, 1, -1):
            heap_pop(i, &self.kinks[0], &self.owners[0])
        return count

    cdef double walk(self, Ray ray, int count, double reach) noexcept nogil:
        """Follow the derivative over the sorted kinks to its root."""
        cdef double t = 0, slope = -ray.descent, curvature = ray.curvature, ahead
        cdef int k, i
        for k in range(count - 1, -1, -1):
            ahead = slope + curvature * (self.kinks[k] - t)
            if ahead >= -self.flat or slope >= 0:
                reach = self.kinks[k]
                break
            t, slope, i = self.kinks[k], ahead, self.owners[k]
            curvature += ray.z[i] * ray.z[i] if i >= 0 else -ray.z[~i] * ray.z[~i]
        return min(t - slope / curvature, reach) if slope < 0 < curvature else t


def minimise_location(x, double delta, double alpha, double start):
    """Return the minimum of mean Huber loss(x - c) + alpha abs(c) that is nearest to ``start``."""
    cdef int n = len(x), intercept = 0
    columns = DenseColumns(np.empty((n, 0)), np.arange(n), np.full(n, 1 / <double>n), True, False)
    # Any threshold beyond the data acts alike, and a huge one would overflow.
    hi = np.full(n, min(delta, 1e152) / sqrt(n))
    penalty = ColumnPenalty(np.ones(1), np.zeros(1))
    cdef ExactCoordinates solver = ExactCoordinates(
        Objective(columns, np.ones(1, np.uint8), (x - start) / sqrt(n), HuberRows(-hi, hi), penalty,
                  1)
    )
    solver.alpha, solver.coef[0] = alpha, start
    solver.objective.residual(NULL, 0, NULL, solver.r)
    # The second step takes up the rounding error of a long first one.
    for _ in range(2):
        vec.clip(n, solver.r, solver.lo, solver.hi, solver.u)
        solver.step(&intercept, 1)
    return solver.coef[0]

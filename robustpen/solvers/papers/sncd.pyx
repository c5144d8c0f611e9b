"""Semismooth Newton coordinate descent: Yi and Huang (2017), section 2.2.

Each pair of a coefficient b and its subgradient s takes one Newton step on its optimality
conditions: update (a) where abs(b + s) > 1, and (b) elsewhere. There are two safeguards. Where (a)
would carry b across zero, (b) is taken at once rather than a sweep later, so that the units of y do
not matter. And a step that does not lower the objective is shortened.
"""

from libc.math cimport copysign, fabs

from robustpen.solvers.linalg.kernels cimport Pair, doubles, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.papers.steps cimport LEAST_CURVATURE, soft_threshold

# A step must keep this share of its first-order gain, or its curvature grows by CURVATURE_GROWTH.
cdef double LEAST_GAIN = 0.1
cdef double CURVATURE_GROWTH = 4.0


cdef class SemismoothCoordinates(HuberIterative):
    def __init__(self, Objective objective):
        HuberIterative.__init__(self, objective)
        self.subgradient, self.cycles = doubles(self.p), True

    cdef bint at_rest(self, int j) noexcept nogil:
        return self.coef[j] == 0 and fabs(self.subgradient[j]) <= 1

    cdef double step(self, const int* which, int m) except -1 nogil:
        cdef const double* z
        cdef double g, level, progress = 0
        cdef int a, j
        for a in range(m):
            j = which[a]
            z, level = self.columns.column(j, &self.buffer[0]), self.alpha * self.penalty.l1[j]
            if level > 0 and self.at_rest(j):
                g = vec.dot(self.n, z, self.u)
                self.subgradient[j] = g / level
                progress += soft_threshold(g, level) * soft_threshold(g, level)
            else:
                progress += self.update(j, z)
        return progress

    cdef double update(self, int j, const double* z) noexcept nogil:
        cdef Pair sums = vec.huber_column(self.n, z, self.r, self.u)
        cdef double b = self.coef[j], level = self.alpha * self.penalty.l1[j]
        cdef double d, gain, ridge = self.alpha * self.penalty.l2[j]
        cdef double sign = copysign(1, b if b else self.subgradient[j])
        cdef double pull = sums.first - level * sign - ridge * b
        # The paper's denominator is zero without inliers. At 1 no step can overshoot.
        cdef double curvature = max(sums.second, LEAST_CURVATURE)
        while True:
            d = pull / (curvature + ridge)
            if level > 0 and (b + d) * sign < 0:
                d = -b
            gain = d * (pull - ridge * d / 2)
            if not self.trial(d, z).second > (1 - LEAST_GAIN) * gain or curvature >= 1:
                break
            curvature = min(CURVATURE_GROWTH * curvature, 1.0)
        self.accept()
        self.coef[j] = b + d
        if level > 0 and b + d == 0:
            self.subgradient[j] = (sums.first + b * curvature) / level
            gain += soft_threshold(sums.first, level) ** 2 if b == 0 else 0
        return fabs(gain)

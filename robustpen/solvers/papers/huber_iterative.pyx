"""Residuals under the Huber loss, and trial moves of them. Least squares has no thresholds."""

from libc.math cimport copysign, fabs

from robustpen.solvers.linalg.kernels cimport vec
from robustpen.solvers.core.objective cimport Objective


cdef class HuberIterative(Iterative):
    def __init__(self, Objective objective):
        Iterative.__init__(self, objective)
        self.lo, self.hi = &objective.lo[0], &objective.hi[0]

    cdef double prepare(self) except -1 nogil:
        cdef double loss = 0
        cdef int i
        vec.clip(self.n, self.r, self.lo, self.hi, self.u)
        for i in range(self.n):
            loss += fabs(self.u[i]) * (
                max(fabs(self.clipped_residual(i)), fabs(self.u[i])) - fabs(self.u[i]) / 2
            )
        return self.tol * (loss + self.penalty_value())

    cdef Pair trial(self, double t, const double* z) noexcept nogil:
        return vec.huber_move(self.n, t, z, self.r, self.u, self.lo, self.hi, self.next_r,
                              self.next_u)

    cdef double joint_trial(self, const int* which, int m) noexcept nogil:
        self.combine(which, m)
        return self.trial(1, &self.buffer[0]).second

    cdef void accept(self) noexcept nogil:
        self.r, self.next_r = self.next_r, self.r
        self.u, self.next_u = self.next_u, self.u

    cdef double penalty_rise(self, int j, double d) noexcept nogil:
        cdef double b = self.coef[j]
        cdef double longer = copysign(1, b) * d if fabs(d) < fabs(b) else fabs(b + d) - fabs(b)
        return self.alpha * (self.penalty.l1[j] * longer + self.penalty.l2[j] * d * (b + d / 2))

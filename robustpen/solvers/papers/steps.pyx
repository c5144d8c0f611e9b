"""Small steps that several algorithms take: the soft threshold, and the largest eigenvalue."""

from libc.math cimport sin, sqrt
from libc.string cimport memset

from robustpen.solvers.linalg.kernels cimport doubles, scratch, vec

LEAST_CURVATURE = 1e-6
# Enough of a new direction to keep the last answer from being orthogonal to the next.
cdef double NUDGE = 0.03
# The eigenvalue only sets a step's length, so a few digits do.
cdef double SETTLED = 1e-5

cdef enum:
    # Where the method is this slow the top eigenvalues are close, and any of them will do.
    MOST_STEPS = 200


cdef class Spectrum:
    """The power method, started from its last answer."""

    def __init__(self, Objective objective):
        self.objective, self.image = objective, scratch(objective.n)
        self.leading, self.packed = doubles(objective.p), scratch(objective.p)

    cdef double largest(self, const int* which, int m) except -1 nogil:
        cdef double* x = &self.packed[0]
        cdef double last, length, value = 0
        cdef int a
        for a in range(m):
            x[a] = self.leading[which[a]] + NUDGE * sin(1.0 + <double>a * a) / sqrt(m)
        for _ in range(MOST_STEPS):
            length = sqrt(vec.dot(m, x, x))
            if length == 0:
                break
            memset(&self.image[0], 0, self.objective.n * sizeof(double))
            self.objective.columns.accumulate(which, m, x, 1 / length, &self.image[0])
            self.objective.columns.multiply(which, m, &self.image[0], x)
            self.objective.tick(2 * m * self.objective.columns.column_cost)
            last, value = value, sqrt(vec.dot(m, x, x))
            if value - last <= SETTLED * value:
                break
        value = max(value, 1.0)  # columns have length 1
        for a in range(m):
            self.leading[which[a]] = x[a] / value
        return value

"""The rows near the fit, after Portnoy and Koenker's preprocessing.

A row whose residual keeps its sign adds only a linear term. So guess the next residuals, solve on
the rows nearest to zero, and check the signs of the others afterwards.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from robustpen.solvers.core.kernels cimport clamp, doubles, heap_pop, heapify, ints, scratch, vec

cdef enum:
    SAMPLE = 512
    FEWEST_ROWS = 600  # below this, pivoting on all rows is cheaper than rebuilding a band


cdef class Band:
    def __init__(self, Objective objective):
        self.objective, self.n = objective, objective.n
        self.rows, self.sample = ints(self.n), scratch(SAMPLE)
        self.residual, self.change = doubles(self.n), doubles(self.n)
        self.guess, self.distance = scratch(self.n), scratch(self.n)

    cdef void forget(self, const double* residual) noexcept nogil:
        memcpy(&self.residual[0], residual, self.n * sizeof(double))
        memset(&self.change[0], 0, self.n * sizeof(double))
        self.wanted, self.trend = self.n / 8., 0

    cdef void predict(self) noexcept nogil:
        cdef int i
        for i in range(self.n):
            self.guess[i] = self.residual[i] + self.trend * self.change[i]
            self.distance[i] = fabs(self.guess[i]) / self.objective.columns.root_w[i]

    cdef double quantile(self, double share) noexcept nogil:
        """About the distance below which ``share`` of the rows lie, from a regular sample."""
        cdef double* sample = &self.sample[0]
        cdef int b, size = SAMPLE
        for b in range(size):
            sample[b] = self.distance[<Py_ssize_t>self.n * b // size]
        heapify(size, sample, &self.rows[0])
        for b in range(<int>(share * size)):
            heap_pop(size - b, sample, &self.rows[0])
        return sample[0]

    cdef void choose(self, const int* zeros, int size, double* scores) noexcept nogil:
        cdef double share = (self.wanted + 2 * size + 32) / self.n
        cdef int i, b
        for b in range(size):
            self.distance[zeros[b]] = 0
        cdef double limit = INFINITY if self.n < FEWEST_ROWS or share > 0.5 else (
            self.quantile(share)
        )
        self.count = vec.select_below(self.n, &self.distance[0], limit, &self.rows[0])
        for i in range(self.n):
            scores[i] = self.objective.hi[i] if self.guess[i] > 0 else self.objective.lo[i]
        for b in range(self.count):
            scores[self.rows[b]] = 0

    cdef int take_in_wrong(self, const double* residual, const double* scores) noexcept nogil:
        cdef int i, count = 0
        for i in range(self.n):
            if scores[i] * residual[i] < 0:
                self.distance[i] = 0
                count += 1
        return count

    cdef void remember(self, const double* residual) noexcept nogil:
        """Learn from a solution how much of a change carries on, and how wide a band it took."""
        cdef double step, carried = 0, square = 0
        cdef int i, surprises = 0
        for i in range(self.n):
            step = residual[i] - self.residual[i]
            carried += step * self.change[i]
            square += self.change[i] * self.change[i]
            surprises += residual[i] * self.guess[i] < 0
            self.change[i], self.residual[i] = step, residual[i]
        self.trend = clamp(carried / square, 0, 1) if square > 0 else 0
        # With normal errors in the guess, eight rows for each surprise reach 3.2 deviations.
        self.wanted = max(8.0 * surprises, 0.7 * self.wanted)

"""A condensed simplex tableau for costs that are linear on each side of zero.

The nonbasic variables are zero. Raising the one of column c by t lowers the basic values by t
times that column. Every basis is feasible, so a change of costs never needs a first phase.
Steps are long, as in Barrodale and Roberts' method for least absolute deviations: a basic variable
that reaches zero just changes side, for as long as the cost still falls.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from robustpen.solvers.linalg.kernels cimport (
    heap_pop, heapify, ints, round_up, scratch, vec,
)

import numpy as np

cdef enum:
    BATCH = 64  # columns handed to a kernel at once
    SCANS = 6  # breakpoints found by scanning, before the rest go into a heap
    # Reading a row of the tableau takes a cache line, of eight entries, for each one.
    STRIDE_COST = 8
    # From here the tableau leaves the cache, and a pivot measures each edge as it passes.
    LONG_COLUMN = 256

# Pivoting on less than this share of a column's length would lose most digits.
cdef double LEAST_PIVOT = 1e-10
# An edge with no usable pivot is unbounded only if it falls ten times faster than that.
cdef double REAL_SLOPE = 1e-9


cdef class Tableau:
    def __init__(self, int most_slots, int most_columns):
        self.entries = scratch(0)
        self.basic, self.passed, self.heap = ints(most_slots), ints(most_slots), ints(most_slots)
        self.value, self.side, self.below, self.above, self.cost, self.times = [
            scratch(most_slots) for _ in range(6)
        ]
        self.nonbasic = ints(most_columns)
        self.lower, self.upper, self.price, self.square = np.empty((4, most_columns + 1))

    cdef double* column(self, int c) noexcept nogil:
        return &self.entries[<Py_ssize_t>self.ld * c]

    cdef int reset(self, int slots) except -1 nogil:
        # An odd number of cache lines keeps a row of the tableau out of one cache set.
        self.slots, self.width, self.ld = slots, 0, round_up(slots, 8) | 8
        self.capacity = <int>min((self.entries.shape[0] - 1) // self.ld, 1 << 30)
        return 0

    cdef int add_column(self, int variable) except -1 nogil:
        if self.width == self.capacity:
            self.capacity = min(self.width + self.width // 2 + 32, <int>self.lower.shape[0])
            with gil:
                larger = scratch(<Py_ssize_t>self.ld * self.capacity)
                memcpy(&larger[0], self.column(0), <size_t>self.ld * self.width * sizeof(double))
                self.entries = larger
        self.nonbasic[self.width], self.square[self.width] = variable, 0
        self.width += 1
        return self.width - 1

    cdef void remove_column(self, int c) noexcept nogil:
        self.width -= 1
        cdef int last = self.width
        if c < last:
            memcpy(self.column(c), self.column(last), self.slots * sizeof(double))
            self.nonbasic[c], self.price[c] = self.nonbasic[last], self.price[last]
            self.lower[c], self.upper[c] = self.lower[last], self.upper[last]
            self.square[c] = self.square[last]

    cdef void set_side(self, int slot, double side) noexcept nogil:
        self.side[slot] = side
        self.cost[slot] = self.above[slot] if side > 0 else self.below[slot]

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef int c, size, done = 0
        while done < self.width:
            size = min(<int>BATCH, self.width - done)
            for c in range(size):
                batch[c] = self.column(done + c)
            vec.dots(self.slots, size, batch, x, out + done)
            done += size

    cdef void reprice(self) noexcept nogil:
        self.multiply(&self.cost[0], &self.price[0])

    cdef int steepest_column(self, double tol, double* length) noexcept nogil:
        cdef double gain, square, steepest = 0
        cdef int c, best = -1
        for c in range(self.width):
            gain = max(self.price[c] - self.upper[c], self.lower[c] - self.price[c])
            if gain > tol and gain * gain > steepest:
                if not self.square[c]:
                    self.square[c] = 1 + vec.dot(self.slots, self.column(c), self.column(c))
                square = self.square[c]
                if gain * gain > steepest * square:
                    steepest, best, length[0] = gain * gain / square, c, sqrt(square)
        return best

    cdef PivotStatus improve(self, double tol) noexcept nogil:
        cdef double length = 1, change
        cdef int b, k, slot, count = 0, c = self.steepest_column(tol, &length)
        if c < 0:
            return OPTIMAL
        cdef double sign = 1 if self.price[c] > self.upper[c] else -1
        cdef double slope = self.upper[c] - self.price[c] if sign > 0 else (
            self.price[c] - self.lower[c]
        )
        cdef int leaving = self.walk(c, sign, slope + tol / 2, LEAST_PIVOT * length, &count)
        if leaving < 0:
            if slope < -REAL_SLOPE * length:
                return UNBOUNDED
            # Only entries that are rounding noise made this edge look like a descent.
            self.price[c] += sign * slope
            return PIVOTED
        cdef bint many = count > self.slots // STRIDE_COST
        for b in range(count):
            slot = self.passed[b]
            change = self.side[slot] * (self.below[slot] - self.above[slot])
            self.set_side(slot, -self.side[slot])
            for k in range(0 if many else self.width):
                self.price[k] += change * self.column(k)[slot]
        if many:
            self.reprice()
        self.pivot(leaving, c, sign)
        return PIVOTED

    cdef int walk(self, int c, double sign, double slope, double tiny, int* count) noexcept nogil:
        """Pass breakpoints in order until the slope turns; return the slot at which it does."""
        cdef const double* edge = self.column(c)
        cdef double* times = &self.times[0]
        cdef int* heap = &self.heap[0]
        cdef double t = vec.breakpoints(self.slots, &self.value[0], &self.side[0], edge, sign, tiny,
                                        times)
        cdef int b, slot, size = -1
        while t < INFINITY and size != 0:
            if size < 0:
                vec.select_below(self.slots, times, t, heap)
                slot = heap[0]
                times[slot] = INFINITY
            else:
                heap_pop(size, times, heap)
                size -= 1
                slot = heap[size]
            slope += (self.above[slot] - self.below[slot]) * fabs(edge[slot])
            if slope >= 0:
                return slot
            self.passed[count[0]] = slot
            count[0] += 1
            if count[0] < SCANS:
                t = vec.minimum(self.slots, times)
            elif size < 0:
                size = vec.select_below(self.slots, times, DBL_MAX, heap)
                for b in range(size):
                    times[b] = times[heap[b]]
                heapify(size, times, heap)
        return -1

    cdef void pivot(self, int slot, int c, double sign) noexcept nogil:
        cdef double* edge = self.column(c)
        cdef double* other
        cdef double ratio, inverse = 1 / edge[slot]
        cdef double step = sign * max(sign * self.value[slot] * inverse, 0.0)
        cdef double gain = (self.upper[c] if sign > 0 else self.lower[c]) - self.price[c]
        cdef int k
        vec.axpy(self.slots, -step, edge, &self.value[0])
        for k in range(self.width):
            other = self.column(k)
            ratio = other[slot] * inverse
            if k != c and ratio != 0:
                if self.slots < LONG_COLUMN:
                    vec.axpy(self.slots, -ratio, edge, other)
                    self.square[k] = 0
                else:
                    self.square[k] = 1 + ratio * ratio + vec.axpy_square(self.slots, -ratio, edge,
                                                                         other)
                other[slot] = ratio
                self.price[k] += ratio * gain
        vec.scale(self.slots, -inverse, edge, edge)
        edge[slot], self.value[slot], self.square[c] = inverse, step, 0
        self.price[c] = self.cost[slot] + gain * inverse
        self.basic[slot], self.nonbasic[c] = self.nonbasic[c], self.basic[slot]
        self.below[slot], self.lower[c] = self.lower[c], self.below[slot]
        self.above[slot], self.upper[c] = self.upper[c], self.above[slot]
        self.set_side(slot, sign)

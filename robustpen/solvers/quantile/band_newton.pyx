"""Newton's method for a narrow Huber loss, with steps that visit only the rows near the fit.

The other rows keep their scores, so they add a fixed term to the gradient. A step that moves the
fit by more than the band's width goes over all rows, and all are checked at the end.
"""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.linalg.kernels cimport (
    doubles, heap_pop, heapify, ints, round_up, scratch, vec,
)
from robustpen.solvers.newton.group_curvature cimport Line
from robustpen.solvers.newton.kept_gram cimport KeptGram
from robustpen.solvers.newton.line_search cimport Segment, exact_step
from robustpen.solvers.newton.precision cimport VISIBLE_DESCENT

import numpy as np

cdef enum:
    R, U, S, LO, HI, REACH  # the rows of `near`
    BATCH = 64  # columns handed to a kernel at once
    SAMPLE = 256  # rows that place the band's edge

# The band has this many rows for each that a recent step crossed; this many for each active
# column; and these few more. What is recent falls by this factor at each step.
cdef double ROWS_PER_CROSSING = 6
cdef double ROWS_PER_COLUMN = 2
cdef double FEWEST_ROWS = 100
cdef double DECAY = 0.8
# A wider band saves less than it costs to choose; one this many times too wide is chosen again.
cdef double LARGEST_SHARE = 0.4
cdef double TOO_WIDE = 5
# It is left when some row would move to this many radii from the fit.
cdef double MOST_STRAIN = 2.5


cdef class BandNewton(HuberNewton):
    def __init__(self, Objective objective):
        HuberNewton.__init__(self, objective)
        self.system = KeptGram(objective, self.support, self.h, self.groups)
        self.gathered, self.measured = ColumnSet(self.p), ColumnSet(self.p)
        self.rows, self.position, self.near = ints(self.n), ints(self.p), np.empty((REACH + 1, 0))
        self.outside_scores, self.fitted = scratch(self.n), scratch(self.n)
        self.outside_products, self.squares = scratch(self.p), doubles(self.n)
        self.entries, self.has_moved = scratch(0), True

    cdef int restart(self) except -1 nogil:
        self.size, self.has_moved = 0, True
        return HuberNewton.restart(self)

    cdef int solve(self) except -1 nogil:
        HuberNewton.solve(self)
        while self.size and not self.catch_up(True) and self.iterations < self.max_iter:
            self.iterations += 1
            HuberNewton.solve(self)
        return 0

    cdef int prepare(self) except -1 nogil:
        cdef int b, i
        self.catch_up(False)
        for b in range(self.size):
            i = self.rows[b]
            self.near[R, b], self.near[U, b] = self.r[i], self.u[i]
            self.near[LO, b], self.near[HI, b] = self.objective.lo[i], self.objective.hi[i]
        vec.scale(self.gathered.size, self.width / self.outside_width, &self.outside_products[0],
                  &self.outside_products[0])
        self.outside_width = self.width
        if self.size > TOO_WIDE * self.wanted():
            self.choose_band()
        return self.gather(&self.support.items[0], self.support.size if self.size else 0)

    cdef double wanted(self) noexcept nogil:
        return self.needed + ROWS_PER_COLUMN * self.support.size + FEWEST_ROWS

    cdef int catch_up(self, bint keeps_band) except -1 nogil:
        cdef const double* before = &self.outside_scores[0]
        cdef const double* u = &self.u[0]
        cdef const double* h = &self.h[0]
        cdef int i, changed = 0
        if self.has_moved:
            self.gather_values()
            memset(&self.fitted[0], 0, self.n * sizeof(double))
            self.columns.accumulate(&self.support.items[0], self.support.size, &self.values[0], 1,
                                    &self.fitted[0])
        self.has_moved = False
        memcpy(&self.r[0], &self.objective.y[0], self.n * sizeof(double))
        vec.axpy(self.n, -1, &self.fitted[0], &self.r[0])
        # The scores balance the penalty as they are; fresh rounding is large beside a narrow width.
        for i in range(self.size if keeps_band else 0):
            self.r[self.rows[i]] = self.near[R, i]
        self.score_rows()
        for i in range(self.n if self.size else 0):
            changed += (before[i] != 0) & ((h[i] > 0) | ((before[i] > 0) != (u[i] > 0)))
        if changed:
            self.needed, self.size = max(self.needed, self.size), 0
        return not changed

    cdef int choose_band(self) except -1 nogil:
        """All rows must be up to date."""
        cdef double wanted = self.wanted()
        cdef int b, i
        self.size = 0
        if not wanted <= LARGEST_SHARE * self.n or self.n < SAMPLE:
            return 0
        self.radius = self.measure_distances(wanted / self.n)
        cdef int size = vec.select_below(self.n, &self.s[0], self.radius, &self.rows[0])
        if not self.radius > 0 or size > (1 + LARGEST_SHARE) / 2 * self.n:
            self.needed = self.n  # ties have put most rows on the fit
            return 0
        self.size, self.ld, self.outside_width = size, round_up(size, 8) | 8, self.width
        if self.near.shape[1] < size:
            with gil:
                self.near = np.empty((REACH + 1, 2 * size))
        memcpy(&self.outside_scores[0], &self.u[0], self.n * sizeof(double))
        for b in range(size):
            i = self.rows[b]
            self.near[R, b], self.near[U, b], self.outside_scores[i] = self.r[i], self.u[i], 0
            self.near[LO, b], self.near[HI, b] = self.objective.lo[i], self.objective.hi[i]
            self.near[REACH, b] = 1 / sqrt(self.squares[i] + DBL_MIN)
        self.gathered.clear()
        return 0

    cdef double measure_distances(self, double share) except -1 nogil:
        """Put in s each row's residual over its length, or 0 for an inlier; return a quantile."""
        cdef double sample[SAMPLE]
        cdef double* distance = &self.s[0]
        cdef int a, i
        for a in range(self.support.size):
            if self.measured.add(self.support.items[a]):
                vec.add_squares(self.n, self.columns.column(self.support.items[a], distance),
                                &self.squares[0])
        vec.inverse_roots(self.n, &self.squares[0], DBL_MIN, distance)
        for i in range(self.n):
            distance[i] *= fabs(self.r[i]) * (1 - self.h[i])
            if not self.objective.hi[i] > 0:
                distance[i] = DBL_MAX
        for a in range(SAMPLE):
            sample[a] = min(distance[<Py_ssize_t>self.n * a // SAMPLE], DBL_MAX / 2)
        heapify(SAMPLE, sample, &self.rows[0])
        for a in range(<int>(share * <int>SAMPLE)):
            heap_pop(SAMPLE - a, sample, &self.rows[0])
        return sample[0]

    cdef const double* column(self, int j) noexcept nogil:
        return &self.entries[<Py_ssize_t>self.ld * self.position[j]]

    cdef int gather(self, const int* which, int m) except -1 nogil:
        cdef int a, known = self.gathered.size
        for a in range(m):
            if self.gathered.add(which[a]):
                self.position[which[a]] = self.gathered.size - 1
        cdef Py_ssize_t first = <Py_ssize_t>self.ld * known
        cdef int count = self.gathered.size - known
        if not count:
            return 0
        if first + <Py_ssize_t>self.ld * count >= self.entries.shape[0]:
            with gil:
                larger = scratch(<Py_ssize_t>self.ld * min(2 * self.gathered.size, self.p))
                memcpy(&larger[0], &self.entries[0], first * sizeof(double))
                self.entries = larger
        self.columns.gather(&self.gathered.items[known], count, &self.rows[0], self.size,
                            &self.entries[first], self.ld)
        for a in range(self.size):
            self.u[self.rows[a]] = 0
        self.columns.multiply(&self.gathered.items[known], count, &self.u[0],
                              &self.outside_products[known])
        for a in range(self.size):
            self.u[self.rows[a]] = self.near[U, a]
        return 0

    cdef void multiply(self, const int* which, int m, double* out) noexcept nogil:
        """The listed columns, which have been gathered, times the scores."""
        cdef const double* batch[BATCH]
        cdef int a, size = 0
        for a in range(m):
            batch[size] = self.column(which[a])
            size += 1
            if size == BATCH or a == m - 1:
                vec.dots(self.size, size, batch, &self.near[U, 0], out + a + 1 - size)
                size = 0
        for a in range(m):
            out[a] += self.outside_products[self.position[which[a]]]

    cdef void correlate(self) noexcept nogil:
        if self.size and not self.support.without(self.gathered, &self.outside[0]):
            self.multiply(&self.support.items[0], self.support.size, &self.gradient[0])
        else:
            HuberNewton.correlate(self)

    cdef int find_violators(self, int count) except -1 nogil:
        # Many columns are cheaper to scan where they lie.
        if not self.size or count > self.support.size + BATCH:
            return HuberNewton.find_violators(self, count)
        self.gather(&self.outside[0], count)
        self.multiply(&self.outside[0], count, &self.kkt_scan.products[0])
        memcpy(&self.kkt_scan.found[0], &self.outside[0], count * sizeof(int))
        self.kkt_scan.count = count
        return 0

    cdef int advance(self, Line line, double* t) except -1 nogil:
        cdef const double* batch[BATCH]
        cdef double* s
        cdef int a, progress, size = 0, crossed = 0, k = self.support.size
        self.needed *= DECAY
        if self.size:
            self.gather(&self.support.items[0], k)
            s = &self.near[S, 0]
            memset(s, 0, self.size * sizeof(double))
            for a in range(k):
                batch[size] = self.column(self.support.items[a])
                size += 1
                if size == BATCH or a == k - 1:
                    vec.combine(self.size, size, batch, &self.direction[a + 1 - size], s)
                    size = 0
            t[0] = exact_step(
                Segment(self.size, &self.near[R, 0], &self.near[U, 0], s, &self.near[LO, 0],
                        &self.near[HI, 0]),
                line.descent, line.ridge, line.reach,
            )
            vec.scale(self.size, t[0], s, s)
            if vec.max_change(self.size, &self.near[R, 0], s, &self.near[REACH, 0]) <= (
                MOST_STRAIN * self.radius
            ):
                vec.axpy(self.size, -1, s, &self.near[R, 0])
                self.has_moved = True
                return self.score_band() and (
                    t[0] * line.descent > VISIBLE_DESCENT * self.score_length**2
                )
            # The scores stay as the direction had them, so the line search sees any change.
            self.gather_values()
            self.compute_residual()
            self.needed = max(self.needed, self.size)
        progress, self.has_moved = HuberNewton.advance(self, line, t), True
        for a in range(self.n):
            crossed += fabs(t[0] * self.s[a]) > fabs(self.r[a])
        self.needed = max(self.needed, ROWS_PER_CROSSING * crossed)
        self.choose_band()
        if self.size:
            self.gather(&self.support.items[0], k)
        return progress

    cdef int score_band(self) except -1 nogil:
        """Clip its residuals, tell the system which rows crossed, and return how many."""
        cdef const double* r = &self.near[R, 0]
        cdef double* u = &self.near[U, 0]
        cdef int b, i, count = 0
        vec.clip(self.size, r, &self.near[LO, 0], &self.near[HI, 0], u)
        for b in range(self.size):
            i = self.rows[b]
            self.u[i] = u[b]
            if (u[b] == r[b]) != (self.h[i] > 0):
                self.h[i], self.crossed[count] = 1 - self.h[i], i
                count += 1
        self.system.flip(&self.crossed[0], count)
        return count

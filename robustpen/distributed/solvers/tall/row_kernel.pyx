"""What one pass adds up over the rows, for many fits at once.

A tile of rows comes with its fitted values under every fit. One loop over it then gives the scores,
the certificate's sums, the curvature of the loss, and a sample of the rows near a kink of the loss.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from scipy.linalg.cython_blas cimport dsyrk

import numpy as np

# The columns of `RowKernel.sums`.
SUMS = ("loss", "product", "clipped_loss", "clipped_product", "square", "merit", "inliers")

cdef enum:
    LOSS, PRODUCT, CLIPPED_LOSS, CLIPPED_PRODUCT, SQUARE, MERIT, INLIERS

cdef struct Candidate:
    double key, distance, score
    int64_t row


cdef inline double uniform(uint64_t row, uint64_t stream) noexcept nogil:
    """A fixed pseudo-random number between 0 and 1 (the SplitMix64 finaliser)."""
    cdef uint64_t x = (row + 1) * 0x9E3779B97F4A7C15ULL + stream * 0xD1B54A32D192ED03ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return (((x ^ (x >> 31)) >> 12) + 0.5) / 4503599627370496.0


def uniforms(const int64_t[::1] rows, uint64_t stream):
    """Return a number between 0 and 1 for each row, whichever block or worker it is in."""
    cdef double[::1] out = np.empty(rows.shape[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            out[i] = uniform(rows[i], stream)
    return np.asarray(out)


cdef inline double clip(double x, double lo, double hi) noexcept nogil:
    return min(max(x, lo), hi)


cdef class NearestRows:
    """For each slot, the rows with the smallest keys under its limit, in a heap."""

    cdef Candidate[::1] items
    cdef int64_t[::1] starts, counts
    cdef double[::1] limits

    def __init__(self, sizes, limits):
        self.starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        self.counts = np.zeros(len(sizes), np.int64)
        self.limits = np.where(sizes > 0, limits, -1.0)
        fields = [("key", "f8"), ("distance", "f8"), ("score", "f8"), ("row", "i8")]
        self.items = np.empty(np.sum(sizes) + 1, fields)

    cdef void offer(self, Py_ssize_t slot, Candidate new) noexcept nogil:
        """Take a row whose key is under the limit; in a full slot it replaces the largest."""
        cdef Candidate* heap = &self.items[self.starts[slot]]
        cdef int64_t child, at = self.counts[slot], size = self.starts[slot + 1] - self.starts[slot]
        if at < size:
            self.counts[slot] += 1
            while at and heap[(at - 1) // 2].key < new.key:
                heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        else:
            at = 0
            while 2 * at + 1 < size:
                child = 2 * at + 1
                child += child + 1 < size and heap[child + 1].key > heap[child].key
                if heap[child].key <= new.key:
                    break
                heap[at], at = heap[child], child
        heap[at] = new
        if self.counts[slot] == size:
            self.limits[slot] = heap[0].key

    def found(self):
        """Return the slot of each row that is kept, and its record."""
        counts = np.asarray(self.counts)
        slots = np.repeat(np.arange(len(counts)), counts)
        shifts = np.asarray(self.starts)[:len(counts)] - (np.cumsum(counts) - counts)
        return slots, np.asarray(self.items)[np.arange(len(slots)) + shifts[slots]]


cdef class RowKernel:
    """Adds up tiles of rows, in increasing order, under the fits of one ``Probe``."""

    cdef readonly NearestRows nearest
    cdef readonly double[:, ::1] sums
    # Each Gram matrix less the one before it: few rows tell neighbouring fits apart.
    cdef readonly double[:, :, ::1] gram_changes
    cdef bint is_huber
    cdef double lo, hi, limit
    cdef const double[::1] widths, jitters, tie_limits, floors, given_scores
    cdef const int64_t[::1] given_rows, given_ends, gram_of
    cdef int64_t[::1] cursors
    # The tile: a value for each row.
    cdef const double[:, ::1] z
    cdef const double[::1] y, w, closeness, noise, draws
    # Narrows a row's smoothed kink. The fit's error in a row grows as the root of its leverage.
    cdef const double[::1] sharpness
    cdef const int64_t[::1] rows
    # Each row's weight in the Gram matrix of this fit, and in the last one that was made.
    cdef double[::1] curvature, counted
    cdef double[:, ::1] changed

    def __init__(self, probe, int64_t first_row, int height):
        cdef int m = len(probe.columns)
        self.is_huber, self.limit = probe.is_huber, probe.clip_distance
        self.lo, self.hi = probe.bounds
        self.widths, self.jitters, self.tie_limits = probe.widths, probe.jitters, probe.tie_limits
        self.floors, self.gram_of = probe.floors, probe.gram_of
        self.given_rows, self.given_scores = probe.given_rows, probe.given_scores
        self.given_ends = probe.given_starts[1:]
        before = np.append(0, np.cumsum(probe.given_rows < first_row))[probe.given_starts]
        self.cursors = probe.given_starts[:len(probe.widths)] + np.diff(before)
        self.nearest = NearestRows(probe.sizes, probe.limits)
        self.sums = np.zeros((len(probe.widths), len(SUMS)))
        self.gram_changes = np.zeros((np.max(probe.gram_of) + 1, m, m))
        self.curvature, self.counted = np.zeros((2, height))
        self.changed = np.empty((height, m))

    def add(
        self, const double[:, ::1] z, tile, double[:, ::1] fitted, const double[:, ::1] judged,
        double[::1] base, bint sets_base,
    ):
        """Add a tile, and replace its ``fitted`` values by the weighted scores.

        The scores are taken at ``fitted``; the check loss is taken at ``judged``. Rows of weight 0
        are passed over. The first Gram matrix is made less the one whose rows have the weights
        ``base``; with ``sets_base``, its own weights then replace those.
        """
        cdef Py_ssize_t k
        self.z = z
        self.rows, self.y, self.w, self.closeness, self.noise, self.draws = tile
        self.sharpness, self.curvature[:] = np.sqrt(self.closeness), 0
        self.counted[:] = base
        with nogil:
            for k in range(fitted.shape[0]):
                if self.is_huber:
                    self.huber_rows(k, &fitted[k, 0])
                else:
                    self.check_rows(k, &fitted[k, 0], &judged[k, 0])
                if self.gram_of[k] >= 0:
                    self.add_to_gram(self.gram_of[k], 1)
                    self.add_to_gram(self.gram_of[k], -1)
                if sets_base and self.gram_of[k] == 0:
                    base[:] = self.counted

    cdef void huber_rows(self, Py_ssize_t k, double* values) noexcept nogil:
        cdef double r, u, wu, delta = self.hi, limit = max(self.limit, self.hi)
        cdef double product = 0, clipped = 0, square = 0, merit = 0
        cdef Py_ssize_t i
        for i in range(self.y.shape[0]):
            if self.w[i] == 0:
                values[i] = 0
                continue
            r = self.y[i] - values[i]
            u = clip(r, -delta, delta)
            wu = self.w[i] * u
            product += wu * r
            clipped += wu * clip(r, -limit, limit)
            square += wu * u
            merit += self.w[i] * self.less_excess(self.y[i], values[i], u, limit)
            self.curvature[i] = self.w[i] * (u == r)
            # An inlier is in the Gram matrix, so its key is put out of reach.
            self.consider(2 * k, i, fabs(r - u) * self.closeness[i] + (u == r) * 1e300, u)
            values[i] = wu
        self.record(k, product - square / 2, product, clipped - square / 2, clipped, square)
        self.sums[k, <int>MERIT] += merit - square / 2

    cdef void check_rows(self, Py_ssize_t k, double* values, const double* judged) noexcept nogil:
        cdef double r, u, wu, side, distance, near, lo = self.lo, hi = self.hi
        cdef double loss = 0, product = 0, clipped_loss = 0, clipped = 0, square = 0, merit = 0
        cdef double width = self.widths[k], jitter = self.jitters[k], tied = self.tie_limits[k]
        cdef double slope = 0.5 / width if width > 0 else 0
        cdef int64_t given = self.next_given(k), inliers = 0
        cdef Py_ssize_t i
        for i in range(self.y.shape[0]):
            if self.w[i] == 0:
                values[i] = 0
                continue
            r = self.y[i] - values[i] + jitter * self.noise[i]
            if width > 0:
                r *= self.sharpness[i]
                u = clip(hi - 0.5 + slope * r, lo, hi)
                self.curvature[i] = self.w[i] * self.sharpness[i] * (fabs(r) < width)
                inliers += fabs(r) < width
            else:
                u, distance = hi - (r < 0), fabs(r) * self.closeness[i]
                if self.rows[i] == given:
                    u = self.given_scores[self.cursors[k]]
                    self.cursors[k] += 1
                    given = self.next_given(k)
                self.consider(2 * k + (distance <= tied), i, distance, u)
            r, wu = self.y[i] - judged[i], self.w[i] * u
            side, near = hi - (r < 0), clip(r, -self.limit, self.limit)
            loss += self.w[i] * side * r
            product += wu * r
            clipped_loss += self.w[i] * side * near
            clipped += wu * near
            square += wu * u
            merit += self.w[i] * self.less_excess(self.y[i], judged[i], side, self.limit)
            values[i] = wu
        self.record(k, loss, product, clipped_loss, clipped, square)
        self.sums[k, <int>MERIT] += merit
        self.sums[k, <int>INLIERS] += inliers

    cdef inline double less_excess(
        self, double y, double fitted, double u, double limit
    ) noexcept nogil:
        """u r, less the constant that a far response adds, which would round the rest away."""
        if fabs(y) <= limit:
            return u * (y - fitted)
        cdef double near = clip(y, -limit, limit), far_score = self.hi if y > 0 else self.lo
        return u * (near - fitted) + (u - far_score) * (y - near)

    cdef inline int64_t next_given(self, Py_ssize_t k) noexcept nogil:
        """The next row whose score is not that of its residual's sign, or -1."""
        return self.given_rows[self.cursors[k]] if self.cursors[k] < self.given_ends[k] else -1

    cdef inline void consider(
        self, Py_ssize_t slot, Py_ssize_t i, double distance, double u
    ) noexcept nogil:
        cdef double floored = max(distance, self.floors[slot]), key = self.draws[i] * floored
        if key < self.nearest.limits[slot]:
            self.nearest.offer(slot, Candidate(key, floored, u, self.rows[i]))

    cdef void record(
        self, Py_ssize_t k, double loss, double product, double clipped_loss, double clipped,
        double square,
    ) noexcept nogil:
        cdef double* sums = &self.sums[k, 0]
        sums[<int>LOSS] += loss
        sums[<int>PRODUCT] += product
        sums[<int>CLIPPED_LOSS] += clipped_loss
        sums[<int>CLIPPED_PRODUCT] += clipped
        sums[<int>SQUARE] += square

    cdef void add_to_gram(self, Py_ssize_t gram, double sign) noexcept nogil:
        """Add the rows whose weight has grown since the last matrix, or take off the others."""
        cdef int j, count = 0, m = <int>self.z.shape[1]
        cdef double change, root, one = 1
        cdef Py_ssize_t i
        for i in range(self.y.shape[0]):
            change = sign * (self.curvature[i] - self.counted[i])
            if change > 0:
                root = sqrt(change)
                for j in range(m):
                    self.changed[count, j] = root * self.z[i, j]
                self.counted[i] = self.curvature[i]
                count += 1
        if count:
            dsyrk("U", "N", &m, &count, &sign, &self.changed[0, 0], &m, &one,
                  &self.gram_changes[gram, 0, 0], &m)

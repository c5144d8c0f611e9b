"""The robust centre and scale of each column, and how far out each row lies by them.

A column's scale is the standard deviation of its cells within three MADs of the median. Where the
MAD is zero, as for a dummy, the median of the other distances stands in for it, so a dummy gets its
plain standard deviation.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

from robustpen.solvers.linalg.kernels cimport ints, scratch
from robustpen.solvers.trimmed.order cimport split_at

import numpy as np

from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.scale import MAD_TO_SD, TRIM_SCALES

cdef double mad_to_sd = MAD_TO_SD, trim_scales = TRIM_SCALES
# Rounding in a sum of weights must not decide on which side of a quantile a cell falls.
cdef double SLACK = 1e-12
# Wrong cells can outnumber the ones of a rare dummy. They show by a gap of this factor.
cdef double GAP = 300.0
# This share of the nonzero distances lies below the gap; smooth data have a twentieth of that.
cdef double BELOW_GAP = 0.05
# Distances count as at most this many units, so that their squares can be summed.
cdef double FARTHEST = 1e100
# Cells between two looks for Ctrl-C: some hundredths of a second.
cdef double CELLS_BETWEEN_CHECKS = 2e6


@cython.final
cdef class ColumnSpread:
    """Measures a dense or CSC matrix, of whose weight ``w`` the share ``trim`` may be wrong.

    ``units`` are what a distance is judged by: the scale, or a mostly ``tied`` column's usual step.
    ``squares`` and ``largest`` are each row's sum of squared distances, and its largest distance.
    """

    cdef readonly object centres, scales, units, tied, squares, largest
    cdef const double[:, :] dense
    cdef const double[::1] w, data
    cdef const Py_ssize_t[::1] indptr
    cdef const int[::1] indices
    cdef bint is_dense
    cdef double trim, total
    # The present column: `size` cells with rows and weights, and the weight of unlisted zeros.
    cdef double[::1] x, mass, keys, row_squares, row_largest
    cdef int[::1] rows, items
    cdef int size
    cdef double zeros

    def __init__(self, X, const double[::1] w, double trim):
        cdef int j, n = X.shape[0], p = X.shape[1]
        self.w, self.trim, self.total = w, trim, np.sum(w)
        self.is_dense = isinstance(X, np.ndarray)
        if self.is_dense:
            self.dense = np.require(X, float, "A")
        else:
            self.indptr, self.indices = X.indptr.astype(np.intp), X.indices.astype(np.intc)
            self.data = np.ascontiguousarray(X.data)
        self.x, self.mass, self.keys = scratch(n), scratch(n), scratch(n)
        self.rows, self.items = ints(n), ints(n)
        self.squares, self.largest = np.zeros((2, n))
        self.row_squares, self.row_largest = self.squares, self.largest
        cdef double[:, ::1] found = np.zeros((p, 4))
        cdef double cells = 0
        with nogil:
            for j in range(p):
                self.load(j)
                self.measure(&found[j, 0])
                cells += self.size
                if cells > CELLS_BETWEEN_CHECKS:
                    cells = 0
                    with gil:
                        PyErr_CheckSignals()
                        raise_if_cancelled()
        self.centres, self.scales, self.units, tied = np.array(found).T.copy()
        self.tied = tied > 0

    cdef inline void push(self, int i, double value) noexcept nogil:
        if self.w[i] > 0:
            self.rows[self.size], self.x[self.size], self.mass[self.size] = i, value, self.w[i]
            self.size += 1

    cdef void load(self, int j) noexcept nogil:
        """List the cells of column j; its zeros only if they may not be the median."""
        cdef int i, n = self.w.shape[0]
        cdef Py_ssize_t e
        self.size, self.zeros = 0, 0
        if self.is_dense:
            for i in range(n):
                self.push(i, self.dense[i, j])
            return
        self.zeros = self.total
        for e in range(self.indptr[j], self.indptr[j + 1]):
            self.push(self.indices[e], self.data[e])
            self.zeros -= self.w[self.indices[e]]
        if self.zeros > 0.51 * self.total:
            return
        self.size, self.zeros, e = 0, 0, self.indptr[j]
        for i in range(n):
            if e < self.indptr[j + 1] and self.indices[e] == i:
                self.push(i, self.data[e])
                e += 1
            else:
                self.push(i, 0)

    cdef double key_at(self, int count, double target, bint midway) noexcept nogil:
        """Return the key at which the weight reaches ``target``, or midway to the next at a tie."""
        cdef double before, following
        cdef int a, at = split_at(count, &self.keys[0], &self.items[0], &self.mass[0],
                                  target * (1 - SLACK), &before)
        before += self.mass[self.items[at]]
        if not midway or at + 1 == count or before > target * (1 + SLACK):
            return self.keys[at]
        following = self.keys[at + 1]
        for a in range(at + 2, count):
            following = min(following, self.keys[a])
        return self.keys[at] / 2 + following / 2

    cdef int distances(self, double centre, double most, double* weight) noexcept nogil:
        """Make keys of the distances above 0 and up to ``most``; return their count and weight."""
        cdef int a, count = 0
        weight[0] = 0
        for a in range(self.size):
            if 0 < fabs(self.x[a] - centre) <= most:
                self.keys[count], self.items[count] = fabs(self.x[a] - centre), a
                weight[0] += self.mass[a]
                count += 1
        return count

    cdef void measure(self, double* out) noexcept nogil:
        """Write the centre, scale, unit and tiedness of the loaded column, and score its rows."""
        cdef double apart, edge, unit, centre = 0
        cdef int a, count
        if not self.zeros:
            for a in range(self.size):
                self.keys[a], self.items[a] = self.x[a], a
            centre = self.key_at(self.size, self.total / 2, True)
        out[0], out[3] = centre, 1
        count = self.distances(centre, INFINITY, &apart)
        if not count:
            return
        if apart > self.total / 2 * (1 + SLACK):
            out[3], unit = 0, mad_to_sd * self.key_at(count, apart - self.total / 2, True)
            # Nearly half of the cells may be tied, and no more than `trim` may be left out.
            edge = self.key_at(count, apart - self.trim * self.total, False)
            unit = max(unit, edge / trim_scales)
        else:
            unit = self.usual_step(centre, count, apart)
        out[1] = self.deviation(centre, unit) or unit
        out[2] = unit if out[3] else out[1]
        self.score_rows(centre, out[2])

    cdef double usual_step(self, double centre, int count, double apart) noexcept nogil:
        cdef double below, step = self.key_at(count, apart / 2, True)
        count = self.distances(centre, step / GAP, &below)
        if count > 1 and below >= BELOW_GAP * apart and apart - below <= self.trim * self.total:
            return self.key_at(count, below / 2, True)
        return step

    cdef double deviation(self, double centre, double unit) noexcept nogil:
        cdef double z, weight = self.zeros, first = 0, second = 0
        cdef int a
        for a in range(self.size):
            z = (self.x[a] - centre) / unit
            if fabs(z) <= trim_scales * (1 + SLACK):
                weight += self.mass[a]
                first += self.mass[a] * z
                second += self.mass[a] * z * z
        return unit * sqrt(max(second / weight - (first / weight) ** 2, 0.0))

    cdef void score_rows(self, double centre, double unit) noexcept nogil:
        cdef double z
        cdef int a, i
        for a in range(self.size):
            i, z = self.rows[a], min(fabs(self.x[a] - centre) / unit, FARTHEST)
            self.row_squares[i] += z * z
            self.row_largest[i] = max(self.row_largest[i], z)

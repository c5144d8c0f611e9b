"""The one type through which solvers touch X.

Column 0 is the intercept. Rows carry the square root of their weight and columns have length 1,
so solvers see an unweighted, well-scaled problem whatever the user's units.
"""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport fabs, hypot, sqrt
from libc.string cimport memset

from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport vec

from functools import partial

import numpy as np

from robustpen.parallel.threads import pieces, spread
from robustpen.warning_filters import keeping_filters

cdef enum:
    # Each call of a sparse `multiply` costs a pass over the rows, so it gets this many columns.
    MOMENT_COLUMNS = 4096


cdef class Columns:
    """Standardised columns, immutable once built and so safe to share between threads.

    ``keep_constant`` keeps constant columns, which mean something only without an intercept.
    """

    def __init__(self, int n_columns, const double[::1] w, bint intercept, bint keep_constant):
        self.n, self.p = w.shape[0], n_columns + 1
        self.w, self.root_w, self.block_rows = w, np.sqrt(w), self.n
        self.intercept, self.keep_constant = intercept, keep_constant
        self.centres, self.norms, self.deviations, self.ranges = np.zeros((4, self.p))
        self.centre, self.norm = self.centres, self.norms
        self.deviation, self.span = self.deviations, self.ranges
        self.norm[0] = intercept

    @property
    def has_sketch(self):
        """Whether `estimate` is much cheaper than `multiply`."""
        return False

    def products(self, const double[::1] u):
        """Return every column times ``u``."""
        cdef double[::1] out = np.empty(self.p)
        with nogil:
            self.multiply(NULL, self.p, &u[0], &out[0])
        return np.asarray(out)

    def fitted(self, coef):
        """Return the columns combined with the dense coefficients ``coef``."""
        cdef int[::1] which = np.flatnonzero(coef).astype(np.intc)
        cdef double[::1] values = coef[np.asarray(which)], out = np.zeros(self.n)
        if which.shape[0]:
            self.accumulate(&which[0], which.shape[0], &values[0], 1, &out[0])
        return np.asarray(out)

    def cross_products(self, const int[::1] which, const double[::1] h):
        """Return the lower triangle of Z' diag(h) Z over the listed columns."""
        cdef int m = which.shape[0]
        cdef double[::1, :] out = np.zeros((m, m), order="F")
        with nogil:
            self.gram(&which[0], m, 0, &h[0], &out[0, 0], m)
        return np.asarray(out)

    def moments(self, marks):
        """For each row h of marks or shares, return the sums of h root_w z_j and of h z_j²."""
        h, out = marks.astype(float), np.empty((len(marks), 2, self.p))
        runs = pieces(self.p, self.p * self.column_cost, 4)
        spread(partial(self.moments_of_columns, h, h * self.root_w, h @ self.w, out), runs)
        return out

    def moments_of_columns(self, const double[:, ::1] h, const double[:, ::1] u,
                           const double[::1] totals, double[:, :, ::1] out, int done, int end):
        cdef int which[MOMENT_COLUMNS]
        cdef int a, k, m
        cdef int width = <int>MOMENT_COLUMNS if self.column_cost < self.n else 4
        with nogil:
            while done < end:
                m = min(width, end - done)
                for k in range(h.shape[0]):
                    for a in range(m):
                        which[a] = done + a
                        out[k, 1, done + a] = self.square(done + a, &h[k, 0], totals[k])
                    self.multiply(which, m, &u[k, 0], &out[k, 0, done])
                done += m

    def matrix(self, which):
        """Return the listed columns as a SciPy CSC matrix."""
        with keeping_filters():
            from scipy import sparse

        cdef double[::1] buffer = np.empty(self.n)
        rows, values = [np.empty(0, np.intp)], [np.empty(0)]
        for j in which:
            z = np.asarray(<double[:self.n]><double*>self.column(j, &buffer[0]))
            rows.append(np.flatnonzero(z))
            values.append(z[rows[len(rows) - 1]])
        indptr = np.cumsum([len(part) for part in rows])
        return sparse.csc_matrix((np.concatenate(values), np.concatenate(rows), indptr),
                                 shape=(self.n, len(which)))

    cdef void describe(self, int j, double low, double high, double mean, double sd) noexcept nogil:
        """Record the statistics of a column, and from them its centre and norm."""
        self.span[j], self.deviation[j] = high - low, sd
        if self.intercept:
            self.centre[j], self.norm[j] = mean, sd
        elif sd != 0 or self.keep_constant:
            self.norm[j] = hypot(mean, sd)

    cdef void standardise(self, int first, int count, double* x, Py_ssize_t ld) noexcept nogil:
        """Turn the raw values of some columns, given in full, into their z_j.

        Each step waits for the last, so all the columns take it before any takes the next.
        """
        cdef double extents[TOGETHER][3]
        cdef double low, high, mean, sd
        cdef int a, j
        for a in range(count):
            vec.extent(self.n, x + ld * a, &self.w[0], extents[a])
        for a in range(count):
            low, high, mean, sd = extents[a][0], extents[a][1], extents[a][2], 0
            # Values that differ only in their last bits are constant. Dividing by the range keeps
            # the squares from overflowing.
            if high - low > max(4 * DBL_EPSILON * fabs(high), DBL_MIN):
                sd = vec.variance(self.n, x + ld * a, &self.w[0], mean, 1 / (high - low))
            self.describe(first + a, low, high, mean, sd and (high - low) * sqrt(sd))
        for a in range(count):
            j = first + a
            if self.norm[j] > DBL_MIN:
                vec.standardise(self.n, x + ld * a, &self.root_w[0], self.centre[j],
                                1 / self.norm[j])
            else:
                self.norm[j] *= 0  # a NaN from overflow stays, for StandardizedProblem to report
                memset(x + ld * a, 0, self.n * sizeof(double))

    cdef double estimate(
        self, const int* which, int m, const double* u, double* out, short* buffer
    ) noexcept nogil:
        self.multiply(which, m, u, out)
        return 0

    cdef const double* column(self, int j, double* buffer) noexcept nogil:
        cdef double one = 1
        memset(buffer, 0, self.n * sizeof(double))
        self.accumulate(&j, 1, &one, 1, buffer)
        return buffer

    cdef void accumulate_rows(
        self, const int* which, int m, const double* coef, double factor, int top, int height,
        double* out,
    ) noexcept nogil:
        """The one block is all rows, unless a subclass lowers ``block_rows``."""
        self.accumulate(which, m, coef, factor, out)

    # Each kind of storage supplies the rest.

    cdef void multiply(self, const int* which, int m, const double* u, double* out) noexcept nogil:
        not_implemented("Columns.multiply")

    cdef void accumulate(
        self, const int* which, int m, const double* coef, double factor, double* out
    ) noexcept nogil:
        not_implemented("Columns.accumulate")

    cdef void multiply_rows(
        self, const int* which, int m, const double* u, int top, int height, double* out
    ) noexcept nogil:
        not_implemented("Columns.multiply_rows")

    cdef int gather(
        self, const int* which, int m, const int* rows, int size, double* out, Py_ssize_t ld
    ) except -1 nogil:
        return not_implemented("Columns.gather")

    cdef int gram(
        self, const int* which, int m, int first, const double* h, double* out, int ld
    ) except -1 nogil:
        return not_implemented("Columns.gram")

    cdef double square(self, int j, const double* h, double total) noexcept nogil:
        not_implemented("Columns.square")

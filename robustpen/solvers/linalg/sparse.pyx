"""Sparse columns, centred implicitly."""

from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.kernels cimport allocate, ints, scratch, vec
from robustpen.solvers.linalg.row_index cimport RowIndex

from functools import partial
from types import SimpleNamespace

import numpy as np

from robustpen.parallel.threads import pieces, spread

# A stored entry, being gathered, costs about as much as this many dense ones; and each column's
# loop as much as twice that.
cdef double ENTRY_COST = 4.0
# The entries are also kept by rows if a Gram matrix would have at most this many times as many.
cdef double GRAM_ENTRIES = 4.0

cdef enum:
    TILE = 64  # rows of an array that stay in the cache, whichever way it is laid out
    PIECE_COLUMNS = 24  # a thread reads at least this much of each row


def compressed(X, const Py_ssize_t[::1] rows):
    """Return the listed rows of an array, with the attributes of a CSC matrix."""
    dense, n, p = np.require(X, float, "A"), len(rows), X.shape[1]
    counts, runs = np.zeros(p + 1, np.intp), pieces(p, float(n) * p, PIECE_COLUMNS)
    spread(partial(copy_nonzeros, dense, rows, counts[1:], None, None), runs)
    indptr = np.cumsum(counts)
    indices, data = np.empty(indptr[p] + 1, np.intc), np.empty(indptr[p] + 1)
    spread(partial(copy_nonzeros, dense, rows, indptr.copy(), indices, data), runs)
    return SimpleNamespace(shape=(n, p), indptr=indptr, indices=indices[:indptr[p]],
                           data=data[:indptr[p]])


def copy_nonzeros(const double[:, :] X, const Py_ssize_t[::1] rows, Py_ssize_t[::1] filled,
                  int[::1] indices, double[::1] data, int first, int last):
    """Append some columns' nonzero entries at ``filled``; without arrays, only count them."""
    cdef Py_ssize_t offsets[TILE]
    cdef int found[TILE + 1]
    cdef const char* column
    cdef int i, j, count, height, top = 0
    with nogil:
        while top < rows.shape[0]:
            height = <int>min(<int>TILE, rows.shape[0] - top)
            for i in range(height):
                offsets[i] = X.strides[0] * rows[top + i]
            for j in range(first, last):
                column, count = <const char*>&X[0, j], 0
                for i in range(height):  # without a branch, which no processor could foresee
                    found[count] = i
                    count += (<const double*>(column + offsets[i]))[0] != 0
                for i in range(0 if data is None else count):
                    indices[filled[j] + i] = top + found[i]
                    data[filled[j] + i] = (<const double*>(column + offsets[found[i]]))[0]
                filled[j] += count
            top += height


cdef class SparseColumns(Columns):
    """A scaled copy of a canonical CSC matrix: z_j is its stored entries minus shift_j root_w.

    A column that is over half full is stored whole and centred, since subtracting a large mean
    afterwards would cancel its digits.
    """

    cdef Py_ssize_t[::1] start
    cdef int[::1] rows
    cdef double[::1] values, shift
    cdef RowIndex by_rows

    def __init__(self, X, w, intercept, keep_constant):
        Columns.__init__(self, X.shape[1], w, intercept, keep_constant)
        counts = np.diff(X.indptr).astype(np.intp)
        counts[2 * counts > self.n] = self.n
        self.start = np.concatenate([[0, 0], np.cumsum(counts)]).astype(np.intp)
        self.rows, self.values = ints(self.start[self.p]), scratch(self.start[self.p])
        self.shift = np.zeros(self.p)
        self.shift[0] = -<double>self.intercept
        self.column_cost = ENTRY_COST * self.start[self.p] / self.p + 2 * ENTRY_COST
        cdef const Py_ssize_t[::1] indptr = X.indptr.astype(np.intp)
        cdef const int[::1] indices = np.append(X.indices, 0).astype(np.intc)
        cdef const double[::1] data = np.append(X.data, 0.0)
        cdef int j
        cdef Py_ssize_t first
        with nogil:
            for j in range(1, self.p):
                first = indptr[j - 1]
                if self.start[j + 1] - self.start[j] == self.n:
                    self.store_whole(j, <int>(indptr[j] - first), &indices[first], &data[first])
                else:
                    self.store_entries(j, <int>(indptr[j] - first), &indices[first], &data[first])
        self.has_rows = <double>self.p * self.p <= GRAM_ENTRIES * self.start[self.p]
        if self.has_rows:
            self.by_rows = RowIndex(self.n, self.start, self.rows, self.values)

    def stored(self):
        """Return the stored entries as compressed columns and as compressed rows; and ``shift``."""
        rows = self.by_rows
        return ((self.start, self.rows, self.values), (rows.start, rows.columns, rows.values),
                np.asarray(self.shift))

    cdef void store_whole(self, int j, int m, const int* rows, const double* x) noexcept nogil:
        cdef double* out = &self.values[self.start[j]]
        cdef int i
        for i in range(self.n):
            self.rows[self.start[j] + i], out[i] = i, 0
        for i in range(m):
            out[rows[i]] = x[i]
        self.standardise(j, 1, out, 0)

    cdef void store_entries(self, int j, int m, const int* rows, const double* x) noexcept nogil:
        cdef double low = 0, high = 0, mean = 0, stored = 0, square = 0, factor = 0
        cdef int e
        for e in range(m):
            low, high = min(low, x[e]), max(high, x[e])
            mean += self.w[rows[e]] * x[e]
            stored += self.w[rows[e]]
        if high > low:
            square = max(1 - stored, 0.0) * (mean / (high - low))**2
            for e in range(m):
                square += self.w[rows[e]] * ((x[e] - mean) / (high - low))**2
        self.describe(j, low, high, mean, (high - low) * sqrt(square))
        if self.norm[j] > 0:
            factor = 1 / self.norm[j]
        self.shift[j] = self.centre[j] * factor
        for e in range(m):
            self.rows[self.start[j] + e] = rows[e]
            self.values[self.start[j] + e] = x[e] * factor * self.root_w[rows[e]]

    cdef double stored_product(self, int j, const double* u) noexcept nogil:
        cdef const double* values = &self.values[self.start[j]]
        cdef const int* rows = &self.rows[self.start[j]]
        cdef int e, count = <int>(self.start[j + 1] - self.start[j])
        cdef double even = 0, odd = 0
        if count == self.n:
            return vec.dot(count, values, u)
        for e in range(0, count - 1, 2):
            even += values[e] * u[rows[e]]
            odd += values[e + 1] * u[rows[e + 1]]
        return even + odd + (values[count - 1] * u[rows[count - 1]] if count % 2 else 0)

    cdef void multiply(self, const int* which, int m, const double* u, double* out) noexcept nogil:
        cdef double level = vec.dot(self.n, &self.root_w[0], u)
        cdef int a, j
        for a in range(m):
            j = which[a] if which else a
            out[a] = self.stored_product(j, u) - self.shift[j] * level

    cdef void multiply_rows(
        self, const int* which, int m, const double* u, int top, int height, double* out
    ) noexcept nogil:
        """The one block is all rows."""
        cdef double level = vec.dot(self.n, &self.root_w[0], u)
        cdef int a
        for a in range(m):
            out[a] += self.stored_product(which[a], u) - self.shift[which[a]] * level

    cdef void accumulate(
        self, const int* which, int m, const double* coef, double factor, double* out
    ) noexcept nogil:
        cdef double scaled, level = 0
        cdef const double* values
        cdef const int* rows
        cdef int a, j, e, count
        for a in range(m):
            j, scaled = which[a], factor * coef[a]
            level += scaled * self.shift[j]
            values, rows = &self.values[self.start[j]], &self.rows[self.start[j]]
            count = <int>(self.start[j + 1] - self.start[j])
            if count == self.n:
                vec.axpy(count, scaled, values, out)
            else:
                for e in range(count):
                    out[rows[e]] += scaled * values[e]
        if level != 0:
            vec.axpy(self.n, -level, &self.root_w[0], out)

    cdef int gather(
        self, const int* which, int m, const int* rows, int size, double* out, Py_ssize_t ld
    ) except -1 nogil:
        cdef int a, b
        for b in range(size if m else 0):
            out[b] = self.root_w[rows[b]]
        for a in range(m - 1, -1, -1):
            vec.scale(size, -self.shift[which[a]], out, out + ld * a)
        if self.has_rows:
            return self.by_rows.add_entries(which, m, rows, size, out, ld)
        for a in range(m):
            for b in range(size):
                out[ld * a + b] += self.entry(rows[b], which[a])
        return 0

    cdef double entry(self, int i, int j) noexcept nogil:
        cdef Py_ssize_t middle, low = self.start[j], high = self.start[j + 1]
        while low < high:
            middle = (low + high) // 2
            if self.rows[middle] < i:
                low = middle + 1
            else:
                high = middle
        return self.values[low] if low < self.start[j + 1] and self.rows[low] == i else 0

    cdef int gram(
        self, const int* which, int m, int first, const double* h, double* out, int ld
    ) except -1 nogil:
        """Take that of the stored entries, then shift it. The known rows are written again."""
        cdef double* z = <double*>allocate((self.n + m) * sizeof(double))
        cdef double* sums = z + self.n
        cdef double shift, total = vec.dot(self.n, h, &self.w[0])
        cdef int a, b, i
        for i in range(self.n):
            z[i] = h[i] * self.root_w[i]
        for a in range(m):
            sums[a] = self.stored_product(which[a], z) - self.shift[which[a]] * total / 2
        try:
            if self.has_rows:
                self.by_rows.gram(which, m, h, out, ld)
            else:
                self.stored_gram(which, m, h, z, out, ld)
            for a in range(m):
                shift = self.shift[which[a]]
                for b in range(a, m):
                    out[<Py_ssize_t>ld * a + b] -= shift * sums[b] + self.shift[which[b]] * sums[a]
        finally:
            free(z)
        return 0

    cdef void stored_gram(
        self, const int* which, int m, const double* h, double* z, double* out, int ld
    ) noexcept nogil:
        cdef Py_ssize_t e
        cdef int a, b
        memset(z, 0, self.n * sizeof(double))
        for a in range(m):
            for e in range(self.start[which[a]], self.start[which[a] + 1]):
                z[self.rows[e]] = h[self.rows[e]] * self.values[e]
            for b in range(a, m):
                out[<Py_ssize_t>ld * a + b] = self.stored_product(which[b], z)
            for e in range(self.start[which[a]], self.start[which[a] + 1]):
                z[self.rows[e]] = 0

    cdef double square(self, int j, const double* h, double total) noexcept nogil:
        cdef double shift = self.shift[j], square = shift * shift * total
        cdef Py_ssize_t e
        for e in range(self.start[j], self.start[j + 1]):
            square += h[self.rows[e]] * self.values[e] * (
                self.values[e] - 2 * shift * self.root_w[self.rows[e]]
            )
        return square

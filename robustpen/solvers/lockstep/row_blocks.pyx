"""Products of a block of rows with several points at once, for dense and for sparse columns."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.dense cimport DenseColumns
from robustpen.solvers.linalg.kernels cimport doubles, ints, round_up, scratch, vec

import numpy as np

cdef enum:
    GATHERED = 128  # rows that wait for one call of BLAS


def row_blocks(columns, int most_points, int first, int last):
    """Return one thread's view of the rows from ``first`` to ``last``."""
    if isinstance(columns, DenseColumns):
        return DenseBlocks(columns, most_points)
    return SparseBlocks(columns, most_points, first, last)


cdef class RowBlocks:
    """Serves the columns that are stored whole; ``row_blocks.pxd`` says what each method does."""

    def __init__(self, int p, int most_points):
        self.p, self.shift = p, np.zeros(p)
        self.addresses, self.pointers = np.zeros((2, p), np.uintp)
        self.used, self.coefficients = ints(p), scratch(most_points * p)
        self.wanted, self.products = ints(p), scratch(most_points * p)

    def cover(self, working, matrices):
        """From now on, add the outer products of these columns to this stack of matrices."""
        self.working, self.matrices = working, matrices

    cdef void begin(self, const double[:, ::1] points, const int[::1] wanted) noexcept nogil:
        cdef int a, j, k
        self.count, self.n_used, self.n_wanted = points.shape[0], 0, 0
        for j in range(self.p):
            for k in range(self.count if self.addresses[j] else 0):
                if points[k, j]:
                    self.used[self.n_used] = j
                    self.n_used += 1
                    break
        for k in range(self.count):
            for a in range(self.n_used):
                self.coefficients[self.n_used * k + a] = points[k, self.used[a]]
        for a in range(wanted.shape[0]):
            self.wanted[self.n_wanted] = wanted[a]
            self.n_wanted += self.addresses[wanted[a]] != 0
        memset(&self.products[0], 0, self.count * self.n_wanted * sizeof(double))

    cdef const double** at_row(self, const int* which, int m, int top) noexcept nogil:
        cdef int a
        for a in range(m):
            self.pointers[a] = self.addresses[which[a]] + top * sizeof(double)
        return <const double**>&self.pointers[0]

    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil:
        vec.subtract_fits(height, self.n_used, self.at_row(&self.used[0], self.n_used, top),
                          self.count, &self.coefficients[0], r, STRIDE)

    cdef void add_products(self, int top, int height, const double* u) noexcept nogil:
        vec.add_products(height, self.n_wanted, self.at_row(&self.wanted[0], self.n_wanted, top),
                         self.count, u, STRIDE, &self.products[0])

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        pass

    cdef void end(self, double[:, ::1] out) noexcept nogil:
        cdef int a, k
        for k in range(self.count):
            for a in range(self.n_wanted):
                out[k, self.wanted[a]] += self.products[self.n_wanted * k + a]


cdef class DenseBlocks(RowBlocks):
    cdef DenseColumns columns
    # For each matrix and each sign: the rows that wait, and how many they are.
    cdef double[::1] waiting
    cdef int[::1] n_waiting

    def __init__(self, DenseColumns columns, int most_points):
        RowBlocks.__init__(self, columns.p, most_points)
        self.columns = columns
        cdef int j
        for j in range(self.p):
            self.addresses[j] = <size_t>columns.column(j, NULL)

    def cover(self, working, matrices):
        RowBlocks.cover(self, working, matrices)
        self.n_waiting = ints(2 * len(matrices))
        self.waiting = scratch(2 * len(matrices) * GATHERED * len(working))

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        cdef int a, m = self.working.shape[0], queue = 2 * matrix + (factor < 0)
        cdef double* row = &self.waiting[(GATHERED * queue + self.n_waiting[queue]) * m]
        cdef const double* z = &self.columns.values[i]
        cdef const int* working = &self.working[0]
        cdef Py_ssize_t ld = self.columns.ld
        cdef double root = sqrt(fabs(factor))
        for a in range(m):
            row[a] = root * z[ld * working[a]]
        self.n_waiting[queue] += 1
        if self.n_waiting[queue] == GATHERED:
            self.empty(queue)

    cdef void empty(self, int queue) noexcept nogil:
        cdef double one = 1, sign = -1 if queue % 2 else 1
        cdef int m = self.working.shape[0]
        if self.n_waiting[queue]:
            dsyrk("L", "N", &m, &self.n_waiting[queue], &sign, &self.waiting[GATHERED * queue * m],
                  &m, &one, &self.matrices[queue // 2, 0, 0], &m)
        self.n_waiting[queue] = 0

    cdef void end(self, double[:, ::1] out) noexcept nogil:
        cdef int queue
        RowBlocks.end(self, out)
        for queue in range(2 * self.matrices.shape[0]):
            self.empty(queue)


cdef class SparseBlocks(RowBlocks):
    """Its matrices cover all columns. The stored column 0 is the roots of the weights."""

    cdef Columns columns
    # All stored entries, by rows.
    cdef const Py_ssize_t[::1] start
    cdef const int[::1] index
    cdef const double[::1] by_rows
    # Those of the other columns than the whole ones, by block and then by column.
    cdef int first
    cdef Py_ssize_t[::1] ends
    cdef unsigned short[::1] rows
    cdef double[::1] values
    # Of all columns, by point.
    cdef double[::1] points, sums

    def __init__(self, Columns columns, int most_points, int first, int last):
        RowBlocks.__init__(self, columns.p, most_points)
        by_columns, (self.start, self.index, self.by_rows), shift = columns.stored()
        self.columns, self.first, self.shift = columns, first, np.append(0.0, shift[1:])
        self.points = doubles(round_up(most_points, TILE) * self.p)
        self.sums = doubles(round_up(most_points, TILE) * self.p)
        self.addresses[0] = <size_t>&columns.root_w[0]
        self.ends = np.zeros(((last - first) // HEIGHT + 1) * self.p + 1, np.intp)
        self.arrange(last, by_columns[0], by_columns[1], by_columns[2])

    cdef int arrange(
        self, int last, const Py_ssize_t[::1] start, const int[::1] rows, const double[::1] values
    ) except -1:
        cdef Py_ssize_t[::1] cursor = np.array(start[1:])
        cdef Py_ssize_t e, size = self.start[last] - self.start[self.first]
        cdef int j, top = self.first, place = 0
        for j in range(1, self.p):
            if start[j + 1] - start[j] == self.columns.n:
                self.addresses[j] = <size_t>&values[start[j]]
                size -= last - top
            else:
                cursor[j] = start[j] + np.asarray(rows[start[j]:start[j + 1]]).searchsorted(top)
        self.rows, self.values, size = np.empty(size + 1, np.ushort), scratch(size), 0
        with nogil:
            while top < last:
                for j in range(self.p):
                    e = cursor[j]
                    while e < start[j + 1] and rows[e] < min(top + <int>HEIGHT, last):
                        self.rows[size], self.values[size] = rows[e] - top, values[e]
                        size, e = size + 1, e + 1
                    place += 1
                    cursor[j], self.ends[place] = e, size
                top += HEIGHT
        return 0

    cdef void begin(self, const double[:, ::1] points, const int[::1] wanted) noexcept nogil:
        cdef int k
        RowBlocks.begin(self, points, wanted)
        self.points[:], self.sums[:] = 0, 0
        for k in range(self.count):
            vec.scale(self.p, 1, &points[k, 0], &self.points[self.p * k])

    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil:
        cdef const Py_ssize_t* ends = &self.ends[(top - self.first) // HEIGHT * self.p]
        cdef const unsigned short* rows = &self.rows[0]
        cdef const double* values = &self.values[0]
        cdef const double* points = &self.points[0]
        cdef double* row
        cdef double x, a, b, c
        cdef Py_ssize_t e
        cdef int j
        RowBlocks.subtract_fits(self, top, height, r)
        for _ in range(round_up(self.count, TILE) // TILE):
            for j in range(self.p):
                a, b, c = points[j], points[self.p + j], points[2 * self.p + j]
                for e in range(ends[j], ends[j + 1] if a or b or c else 0):
                    x, row = values[e], r + rows[e]
                    row[0] -= a * x
                    row[STRIDE] -= b * x
                    row[2 * STRIDE] -= c * x
            points, r = points + TILE * self.p, r + TILE * STRIDE

    cdef void add_products(self, int top, int height, const double* u) noexcept nogil:
        cdef const Py_ssize_t* ends = &self.ends[(top - self.first) // HEIGHT * self.p]
        cdef const unsigned short* rows = &self.rows[0]
        cdef const double* values = &self.values[0]
        cdef const double* row
        cdef double* sums = &self.sums[0]
        cdef double x, a, b, c
        cdef Py_ssize_t e
        cdef int j
        RowBlocks.add_products(self, top, height, u)
        for _ in range(round_up(self.count, TILE) // TILE):
            for j in range(self.p):
                a = b = c = 0
                for e in range(ends[j], ends[j + 1]):
                    x, row = values[e], u + rows[e]
                    a, b, c = a + x * row[0], b + x * row[STRIDE], c + x * row[2 * STRIDE]
                sums[j] += a
                sums[self.p + j] += b
                sums[2 * self.p + j] += c
            sums, u = sums + TILE * self.p, u + TILE * STRIDE

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        cdef double* first = &self.matrices[matrix, 0, 0]
        cdef const double* values = &self.by_rows[0]
        cdef const int* index = &self.index[0]
        cdef double* column
        cdef double x, root_w = self.columns.root_w[i]
        cdef Py_ssize_t e, f, end = self.start[i + 1]
        first[0] += factor * root_w * root_w
        for e in range(self.start[i], end):
            x, column = factor * values[e], first + self.p * index[e]
            first[index[e]] += x * root_w
            for f in range(e, end):
                column[index[f]] += x * values[f]

    cdef void end(self, double[:, ::1] out) noexcept nogil:
        cdef int k
        RowBlocks.end(self, out)
        for k in range(self.count):
            vec.axpy(self.p, 1, &self.sums[self.p * k], &out[k, 0])

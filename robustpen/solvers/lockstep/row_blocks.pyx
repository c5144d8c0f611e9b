"""Products of a block of rows with several points at once, for dense and for sparse columns."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from robustpen.solvers.linalg.dense cimport DenseColumns
from robustpen.solvers.linalg.kernels cimport doubles, ints, scratch, vec

import numpy as np

cdef enum:
    GATHERED = 128  # rows that wait for one call of BLAS
    LANES = 6  # points that a sparse row serves from registers: five folds and the whole


cdef class RowBlocks:
    """One thread's view of the columns; ``row_blocks.pxd`` says what a subclass supplies."""

    cdef void load(self, const double* points, int count) noexcept nogil:
        pass

    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil:
        pass

    cdef void add_products(self, int top, int height, const double* u, double* out) noexcept nogil:
        pass

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        pass

    cdef void flush(self) noexcept nogil:
        pass


def row_blocks(columns, matrices):
    """Return a view of ``columns`` whose outer products go into the stack of ``matrices``."""
    kind = DenseBlocks if isinstance(columns, DenseColumns) else SparseBlocks
    return kind(columns, matrices)


cdef class DenseBlocks(RowBlocks):
    cdef DenseColumns columns
    cdef double[:, :, ::1] matrices
    # The columns that some point uses, and each point's coefficients of them.
    cdef int[::1] used
    cdef double[::1] points
    cdef size_t[::1] pointers
    cdef int count, n_used
    # For each matrix and each sign: the rows that wait, and how many they are.
    cdef double[::1] waiting
    cdef int[::1] n_waiting

    def __init__(self, DenseColumns columns, matrices):
        self.columns, self.p, self.matrices = columns, columns.p, matrices
        self.shift, self.n_waiting = np.zeros(self.p), ints(2 * len(matrices))
        self.used, self.points = ints(self.p), scratch(len(matrices) * self.p)
        self.pointers = np.empty(self.p, np.uintp)
        self.waiting = scratch(2 * len(matrices) * GATHERED * self.p)

    cdef void load(self, const double* points, int count) noexcept nogil:
        cdef int a, j, k, m = 0
        for j in range(self.p):
            for k in range(count):
                if points[self.p * k + j]:
                    self.used[m] = j
                    m += 1
                    break
        for k in range(count):
            for a in range(m):
                self.points[m * k + a] = points[self.p * k + self.used[a]]
        self.count, self.n_used = count, m

    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil:
        cdef const double** columns = <const double**>&self.pointers[0]
        cdef int a
        for a in range(self.n_used):
            columns[a] = self.columns.column(self.used[a], NULL) + top
        vec.subtract_fits(height, self.n_used, columns, self.count, &self.points[0], r, STRIDE)

    cdef void add_products(self, int top, int height, const double* u, double* out) noexcept nogil:
        vec.cross(height, self.p, &self.columns.values[top], self.columns.ld, self.count, u, STRIDE,
                  out)

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        cdef int j, queue = 2 * matrix + (factor < 0)
        cdef double* row = &self.waiting[(GATHERED * queue + self.n_waiting[queue]) * self.p]
        cdef const double* z = &self.columns.values[i]
        cdef double root = sqrt(fabs(factor))
        for j in range(self.p):
            row[j] = root * z[<Py_ssize_t>self.columns.ld * j]
        self.n_waiting[queue] += 1
        if self.n_waiting[queue] == GATHERED:
            self.empty(queue)

    cdef void empty(self, int queue) noexcept nogil:
        cdef double one = 1, sign = -1 if queue % 2 else 1
        if self.n_waiting[queue]:
            dsyrk("L", "N", &self.p, &self.n_waiting[queue], &sign,
                  &self.waiting[GATHERED * queue * self.p], &self.p, &one,
                  &self.matrices[queue // 2, 0, 0], &self.p)
        self.n_waiting[queue] = 0

    cdef void flush(self) noexcept nogil:
        cdef int queue
        for queue in range(2 * self.matrices.shape[0]):
            self.empty(queue)


cdef class SparseBlocks(RowBlocks):
    """Reads the stored entries by rows. Column 0, the roots of the weights, is not among them."""

    cdef const Py_ssize_t[::1] start
    cdef const int[::1] index
    cdef const double[::1] values, root_w
    cdef double[:, :, ::1] matrices
    # By group of LANES points, then by column, then by point.
    cdef double[::1] points, products
    cdef int count

    def __init__(self, columns, matrices):
        self.start, self.index, self.values, self.root_w, shift = columns.stored_rows()
        self.p, self.matrices, self.shift = columns.p, matrices, np.append(0.0, shift[1:])
        self.points = doubles((len(matrices) + LANES) * self.p)
        self.products = doubles(LANES * self.p)

    cdef void load(self, const double* points, int count) noexcept nogil:
        cdef int j, k
        self.count = count
        for k in range(count):
            for j in range(self.p):
                self.points[(k // LANES * self.p + j) * LANES + k % LANES] = points[self.p * k + j]

    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil:
        cdef double fit[LANES]
        cdef const double* points
        cdef const double* slopes
        cdef double x
        cdef Py_ssize_t e
        cdef int b, k, group, first
        for group in range((self.count + LANES - 1) // LANES):
            first = LANES * group
            points = &self.points[first * self.p]
            for b in range(height):
                for k in range(LANES):
                    fit[k] = self.root_w[top + b] * points[k]
                for e in range(self.start[top + b], self.start[top + b + 1]):
                    x, slopes = self.values[e], points + LANES * self.index[e]
                    for k in range(LANES):
                        fit[k] += x * slopes[k]
                for k in range(LANES):
                    r[STRIDE * (first + k) + b] -= fit[k]

    cdef void add_products(self, int top, int height, const double* u, double* out) noexcept nogil:
        cdef double score[LANES]
        cdef double* products = &self.products[0]
        cdef double* own
        cdef double x
        cdef Py_ssize_t e
        cdef int b, j, k, group, first
        for group in range((self.count + LANES - 1) // LANES):
            first = LANES * group
            memset(products, 0, LANES * self.p * sizeof(double))
            for b in range(height):
                for k in range(LANES):
                    score[k] = u[STRIDE * (first + k) + b]
                for e in range(self.start[top + b], self.start[top + b + 1]):
                    x, own = self.values[e], products + LANES * self.index[e]
                    for k in range(LANES):
                        own[k] += x * score[k]
            for k in range(min(<int>LANES, self.count - first)):
                products[k] = vec.dot(height, &self.root_w[top], u + STRIDE * (first + k))
                for j in range(self.p):
                    out[self.p * (first + k) + j] += products[LANES * j + k]

    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil:
        cdef double* first = &self.matrices[matrix, 0, 0]
        cdef double* column
        cdef double x
        cdef Py_ssize_t e, f, end = self.start[i + 1]
        first[0] += factor * self.root_w[i] * self.root_w[i]
        for e in range(self.start[i], end):
            x, column = factor * self.values[e], first + self.p * self.index[e]
            first[self.index[e]] += x * self.root_w[i]
            for f in range(e, end):
                column[self.index[f]] += x * self.values[f]

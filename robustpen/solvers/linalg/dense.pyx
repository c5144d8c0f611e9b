"""Dense columns, with a 16-bit sketch that makes a pass over all of them four times cheaper."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from robustpen.solvers.linalg.columns cimport TOGETHER
from robustpen.solvers.linalg.kernels cimport allocate, round_up, scratch, vec

from functools import partial

import numpy as np

from robustpen.parallel.threads import pieces, spread

# Columns and vectors of length 1 are rounded at this scale. By Cauchy-Schwarz every partial sum
# of their product then fits in 31 bits.
cdef double SKETCH_SCALE = 32000

cdef enum:
    BATCH = 64  # columns handed to a kernel at once
    TILE = 8  # rows transposed at once: one cache line of each column
    GRAM_ROWS = 256  # rows gathered for one call of BLAS
    BLOCK_ROWS = 512  # their residuals stay in the first cache, and 100 columns in the second
    # The sketch's error grows as the root of n, while chance correlations shrink with it.
    MOST_SKETCH_ROWS = 20_000
    # Rounding the vector costs as much as this many exact products.
    FEWEST_ESTIMATES = 16
    # A block of short columns is standardised while it is still in the cache: 128 kB. Long ones go
    # by LONG_WIDTH, so that each row is read in whole cache lines.
    CACHED_ENTRIES = 16_384
    SHORT_COLUMN = 2048
    LONG_WIDTH = 128
    # Entries copied between two looks for Ctrl-C: under a tenth of a second.
    CHUNK_ENTRIES = 20_000_000

# Lengths between this and its inverse can be squared and rescaled without overflow.
cdef double LONGEST = 1e140


cdef class DenseColumns(Columns):
    """A standardised, column-major copy of the listed ``rows`` of X."""

    def __init__(self, const double[:, :] X, const Py_ssize_t[::1] rows, w, intercept,
                 keep_constant):
        Columns.__init__(self, X.shape[1], w, intercept, keep_constant)
        self.ld, self.column_cost = round_up(self.n, 8), self.n
        self.block_rows, self.has_rows = min(self.n, <int>BLOCK_ROWS), True
        if self.p > 2 * FEWEST_ESTIMATES and self.n <= MOST_SKETCH_ROWS:
            self.sketch_ld = round_up(self.n, 32)
        # One block is likelier to get huge pages. The sketch's padding meets only zeros.
        self.values = scratch(<Py_ssize_t>(self.ld + self.sketch_ld // 4) * self.p)
        self.sketch = <short*>&self.values[<Py_ssize_t>self.ld * self.p]
        vec.scale(self.n, self.intercept, &self.root_w[0], &self.values[0])
        self.finish(0)
        cdef double work = <double>self.n * self.p
        if self.n <= SHORT_COLUMN or self.p > 2 * LONG_WIDTH:
            spread(partial(self.fill, X, rows, True), pieces(self.p - 1, work, TILE))
        else:  # Threads that took a few columns each would all read all of X.
            spread(partial(self.fill_rows, X, rows), pieces(self.n, work, TILE))
            spread(partial(self.fill, X, rows, False), pieces(self.p - 1, work))

    def fill_rows(self, const double[:, :] X, const Py_ssize_t[::1] rows, int top, int bottom):
        """Copy a run of the rows, as they are."""
        cdef int height = round_up(CHUNK_ENTRIES // self.p, TILE)
        for top in range(top, bottom, height):
            with nogil:
                self.load(X, rows, 1, self.p, top, min(top + height, bottom))
            PyErr_CheckSignals()

    def fill(self, const double[:, :] X, const Py_ssize_t[::1] rows, bint load, int start, int end):
        """Standardise a run of X's columns, having copied them if ``load``."""
        cdef int width = <int>LONG_WIDTH, together = 1, first, last, j, count
        if self.n <= SHORT_COLUMN:
            width, together = max(64, CACHED_ENTRIES // self.n), TOGETHER
        cdef int chunk = width * max(1, CHUNK_ENTRIES // width // self.n)
        for start in range(start + 1, end + 1, chunk):
            with nogil:
                first = start
                while first < min(start + chunk, end + 1):
                    last = min(first + width, end + 1)
                    if load:
                        self.load(X, rows, first, last, 0, self.n)
                    while first < last:
                        count = min(together, last - first)
                        self.standardise(first, count, <double*>self.column(first, NULL), self.ld)
                        for j in range(first, first + count):
                            self.finish(j)
                        first += count
            PyErr_CheckSignals()

    @property
    def has_sketch(self):
        return self.sketch_ld > 0

    def moments(self, marks):
        """Long columns go by blocks of rows, so that they are read only once."""
        if self.n <= SHORT_COLUMN or marks.dtype != bool:
            return Columns.moments(self, marks)
        runs = pieces(self.n, <double>self.n * self.p, BLOCK_ROWS)
        return sum(spread(partial(self.moments_of_rows, marks.view(np.uint8)), runs))

    def moments_of_rows(self, const unsigned char[:, ::1] marks, int top, int bottom):
        cdef int i, j, k, m, height, count = marks.shape[0]
        cdef double[:, :, ::1] out = np.zeros((2, count, self.p))
        cdef double[:, ::1] h = np.empty((count, BLOCK_ROWS)), u = np.empty((count, BLOCK_ROWS))
        cdef double[::1] squares = scratch(BLOCK_ROWS * 4), sums = scratch(4 * count)
        with nogil:
            while top < bottom:
                height = min(<int>BLOCK_ROWS, bottom - top)
                for k in range(count):
                    for i in range(height):
                        h[k, i] = marks[k, top + i]
                        u[k, i] = h[k, i] * self.root_w[top + i]
                vec.cross(height, self.p, &self.values[top], self.ld, count, &u[0, 0], BLOCK_ROWS,
                          &out[0, 0, 0])
                for j in range((self.p + 3) // 4):
                    m = min(4, self.p - 4 * j)
                    squares[:], sums[:] = 0, 0
                    for i in range(m):
                        vec.add_squares(height, self.column(4 * j + i, NULL) + top,
                                        &squares[BLOCK_ROWS * i])
                    vec.cross(height, m, &squares[0], BLOCK_ROWS, count, &h[0, 0], BLOCK_ROWS,
                              &sums[0])
                    for k in range(count):
                        vec.axpy(m, 1, &sums[m * k], &out[1, k, 4 * j])
                top += height
        return np.asarray(out).transpose(1, 0, 2)

    cdef void load(
        self, const double[:, :] X, const Py_ssize_t[::1] rows, int first, int last, int top,
        int bottom,
    ) noexcept nogil:
        cdef const double* source[TILE]
        cdef double* out
        cdef int i, j, k, done = top
        while X.strides[1] == sizeof(double) and done + TILE <= bottom:
            for k in range(TILE):
                source[k] = &X[rows[done + k], first - 1]
                vec.prefetch(last - first, &X[rows[min(done + TILE + k, self.n - 1)], first - 1])
            vec.transpose(last - first, source, &self.values[<Py_ssize_t>self.ld * first + done],
                          self.ld)
            done += TILE
        for j in range(first, last):
            out = &self.values[<Py_ssize_t>self.ld * j]
            for i in range(done, bottom):
                out[i] = X[rows[i], j - 1]

    cdef void finish(self, int j) noexcept nogil:
        if self.sketch_ld:
            vec.quantise(self.n, self.column(j, NULL), SKETCH_SCALE,
                         &self.sketch[<Py_ssize_t>self.sketch_ld * j])

    cdef const double* column(self, int j, double* buffer) noexcept nogil:
        return &self.values[<Py_ssize_t>self.ld * j]

    cdef void multiply(self, const int* which, int m, const double* u, double* out) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef int a, size, done = 0
        while done < m:
            size = min(<int>BATCH, m - done)
            for a in range(done, done + size):
                batch[a - done] = &self.values[<Py_ssize_t>self.ld * (which[a] if which else a)]
            vec.dots(self.n, size, batch, u, out + done)
            done += size

    cdef void multiply_rows(
        self, const int* which, int m, const double* u, int top, int height, double* out
    ) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef double products[BATCH]
        cdef int a, size, done = 0
        while done < m:
            size = min(<int>BATCH, m - done)
            for a in range(size):
                batch[a] = &self.values[<Py_ssize_t>self.ld * which[done + a] + top]
            vec.dots(height, size, batch, u, products)
            vec.axpy(size, 1, products, out + done)
            done += size

    cdef double estimate(
        self, const int* which, int m, const double* u, double* out, short* buffer
    ) noexcept nogil:
        cdef bint use_sketch = self.sketch_ld and m > FEWEST_ESTIMATES
        cdef double length = sqrt(vec.dot(self.n, u, u)) if use_sketch else 0
        if not 1 / LONGEST < length < LONGEST:
            return Columns.estimate(self, which, m, u, out, buffer)
        vec.quantise(self.n, u, SKETCH_SCALE / length, buffer)
        vec.sketch_dots(self.sketch_ld, m, &self.sketch[0], which, buffer,
                        length / SKETCH_SCALE**2, out)
        # Rounding moves each of the two unit vectors by at most `shift`.
        cdef double shift = 0.501 * sqrt(self.n) / SKETCH_SCALE
        return length * shift * (2 + shift)

    cdef void accumulate(
        self, const int* which, int m, const double* coef, double factor, double* out
    ) noexcept nogil:
        self.accumulate_rows(which, m, coef, factor, 0, self.n, out)

    cdef void accumulate_rows(
        self, const int* which, int m, const double* coef, double factor, int top, int height,
        double* out,
    ) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef double scaled[BATCH]
        cdef int a, size, done = 0
        while done < m:
            size = min(<int>BATCH, m - done)
            for a in range(size):
                batch[a] = &self.values[<Py_ssize_t>self.ld * which[done + a] + top]
                scaled[a] = factor * coef[done + a]
            vec.combine(height, size, batch, scaled, out)
            done += size

    cdef int gather(
        self, const int* which, int m, const int* rows, int size, double* out, Py_ssize_t ld
    ) except -1 nogil:
        cdef const double* z
        cdef int a, b
        for a in range(m):
            z = &self.values[<Py_ssize_t>self.ld * which[a]]
            for b in range(size):
                out[ld * a + b] = z[rows[b]]
        return 0

    cdef int gram(
        self, const int* which, int m, int first, const double* h, double* out, int ld
    ) except -1 nogil:
        cdef int rows[GRAM_ROWS]
        cdef double roots[GRAM_ROWS]
        cdef int a, b, size, i = 0, new = m - first
        cdef double one = 1
        cdef const double* z
        cdef double* block = <double*>allocate(<size_t>GRAM_ROWS * (m + 1) * sizeof(double))
        cdef double* fresh
        for a in range(m):
            b = max(a, first)
            memset(out + <Py_ssize_t>ld * a + b, 0, (m - b) * sizeof(double))
        while i < self.n and new:
            size = 0
            while i < self.n and size < GRAM_ROWS:
                rows[size], roots[size] = i, sqrt(h[i])
                size += h[i] > 0
                i += 1
            for a in range(m):
                z = self.column(which[a], NULL)
                if size and a + 2 < m:  # these runs are too short for the processor to look ahead
                    vec.prefetch(min(i - rows[0], 2 * <int>GRAM_ROWS),
                                 self.column(which[a + 2], NULL) + rows[0])
                for b in range(size):
                    block[<Py_ssize_t>size * a + b] = roots[b] * z[rows[b]]
            fresh = block + <Py_ssize_t>size * first
            if size:
                dsyrk("L", "T", &new, &size, &one, fresh, &size, &one,
                      out + <Py_ssize_t>(ld + 1) * first, &ld)
            if size and first:
                dgemm("T", "N", &new, &first, &size, &one, fresh, &size, block, &size, &one,
                      out + first, &ld)
        free(block)
        return 0

    cdef double square(self, int j, const double* h, double total) noexcept nogil:
        return vec.variance(self.n, self.column(j, NULL), h, 0, 1)

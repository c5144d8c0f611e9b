cdef enum:
    TOGETHER = 8  # the most columns standardised at once


cdef class Columns:
    cdef readonly int n, p
    # z_j = root_w (x_j - centre_j) / norm_j. A column with norm 0 is all zeros and never used.
    cdef readonly object centres, norms, deviations, ranges
    cdef double[::1] centre, norm, deviation, span
    cdef const double[::1] root_w, w
    cdef bint intercept, keep_constant
    # Multiply-adds in the product of an average column with a vector.
    cdef readonly double column_cost
    # A pass that uses each entry twice takes this many rows at a time, to keep them in the cache.
    cdef int block_rows
    # Whether `gather` reads a row about as fast as `multiply` does a column.
    cdef readonly bint has_rows

    cdef void describe(self, int j, double low, double high, double mean, double sd) noexcept nogil
    cdef void standardise(self, int first, int count, double* x, Py_ssize_t ld) noexcept nogil

    # Column j, in place or written to `buffer` (n long).
    cdef const double* column(self, int j, double* buffer) noexcept nogil
    # out[a] = column which[a] (or a, without a list) times u.
    cdef void multiply(self, const int* which, int m, const double* u, double* out) noexcept nogil
    # Like multiply, but may round; returns a bound on the error. `buffer` is n + 32 long.
    cdef double estimate(
        self, const int* which, int m, const double* u, double* out, short* buffer
    ) noexcept nogil
    # out += factor * sum of coef[a] * column which[a].
    cdef void accumulate(
        self, const int* which, int m, const double* coef, double factor, double* out
    ) noexcept nogil
    # The same two on the block of rows that starts at `top`, which u and out are as long as.
    # `multiply_rows` adds to out.
    cdef void multiply_rows(
        self, const int* which, int m, const double* u, int top, int height, double* out
    ) noexcept nogil
    cdef void accumulate_rows(
        self, const int* which, int m, const double* coef, double factor, int top, int height,
        double* out,
    ) noexcept nogil
    # out[ld a + b] = entry rows[b] of column which[a].
    cdef int gather(
        self, const int* which, int m, const int* rows, int size, double* out, Py_ssize_t ld
    ) except -1 nogil
    # The lower triangle of Z' diag(h) Z over the listed columns, for h >= 0. Its rows before
    # `first` are already there.
    cdef int gram(
        self, const int* which, int m, int first, const double* h, double* out, int ld
    ) except -1 nogil
    # The sum of h z_j², given `total`, the sum of h w.
    cdef double square(self, int j, const double* h, double total) noexcept nogil

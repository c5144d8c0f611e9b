cdef enum:
    HEIGHT = 512  # rows that stay in the cache while every point uses them
    # A block's values for each point lie this far apart: the odd cache line keeps the points out of
    # one cache set.
    STRIDE = 520


cdef class RowBlocks:
    cdef int p
    # z_j is the stored column j less shift_j times the stored column 0.
    cdef readonly object shift

    # Take `count` points, p numbers apart, in terms of the stored columns.
    cdef void load(self, const double* points, int count) noexcept nogil
    # r -= each point's fitted values, on a block of rows.
    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil
    # out[p k + j] += stored column j times point k's scores.
    cdef void add_products(self, int top, int height, const double* u, double* out) noexcept nogil
    # Add factor times the outer product of row i to the lower triangle of one of the matrices.
    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil
    # Finish whatever add_outer has put off.
    cdef void flush(self) noexcept nogil

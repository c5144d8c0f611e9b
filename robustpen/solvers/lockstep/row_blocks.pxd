cdef enum:
    HEIGHT = 512  # rows that stay in the cache while every point uses them
    # A block's values for each point lie this far apart: the odd cache line keeps the points out of
    # one cache set.
    STRIDE = 520
    TILE = 3  # points that are served at once; arrays have room for a multiple of it


cdef class RowBlocks:
    cdef int p, count
    # z_j is the stored column j less shift_j times the stored column 0.
    cdef readonly object shift
    # The address of each column that is stored whole, and else 0; and room for a block's.
    cdef size_t[::1] addresses, pointers
    # The whole columns that some point uses, with each point's coefficients of them.
    cdef int[::1] used
    cdef double[::1] coefficients
    # The whole columns whose products are wanted, with each point's products so far.
    cdef int[::1] wanted
    cdef double[::1] products
    cdef int n_used, n_wanted
    # The columns that the matrices cover.
    cdef const int[::1] working
    cdef double[:, :, ::1] matrices

    # Take the points, in terms of the stored columns, and the columns whose products are wanted.
    cdef void begin(self, const double[:, ::1] points, const int[::1] wanted) noexcept nogil
    cdef const double** at_row(self, const int* which, int m, int top) noexcept nogil
    # r -= each point's fitted values, on a block of rows.
    cdef void subtract_fits(self, int top, int height, double* r) noexcept nogil
    # Add up the stored columns' products with each point's scores.
    cdef void add_products(self, int top, int height, const double* u) noexcept nogil
    # Add factor times the outer product of row i to the lower triangle of one of the matrices.
    cdef void add_outer(self, int i, double factor, int matrix) noexcept nogil
    # Write each point's products, and finish whatever add_outer has put off.
    cdef void end(self, double[:, ::1] out) noexcept nogil

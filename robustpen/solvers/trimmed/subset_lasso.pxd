from robustpen.solvers.linalg.cholesky cimport Cholesky
from robustpen.solvers.linalg.columns cimport Columns


cdef class SubsetLasso:
    cdef Columns columns
    cdef int n, p
    cdef const double[::1] y, w
    cdef double[::1] l1, l2
    cdef double alpha, least_l1
    # Whether a solve wanted more than `most` columns, and so was no solution of the whole problem.
    cdef readonly bint crowded

    # The point: an intercept, and coef[a] for column which[a] of the `size` working columns.
    cdef double intercept
    cdef int[::1] which
    cdef double[::1] coef
    cdef unsigned char[::1] holds
    cdef int size, most

    # How much of each row is fitted, from 0 to 1.
    cdef double[::1] kept
    # The fitted rows alone: their numbers and multipliers, the intercept's column, the residuals.
    cdef int height, ld
    cdef int[::1] rows
    cdef double[::1] root, ones, r
    # The working columns on those rows, centred; their means and sums of squares.
    cdef double[::1] block, means, squares
    cdef double y_mean, ones_unit

    # The columns that a scan reads, and whether the next scan must first choose them afresh.
    cdef int[::1] near
    cdef int n_near
    cdef bint stale

    cdef Cholesky cholesky
    cdef double[::1] u, products, keys, gradient, step, spare
    cdef int[::1] items, active
    cdef short[::1] rounded
    cdef double work

    # Count multiply-adds, and now and then let Ctrl-C through.
    cdef int tick(self, double work) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef double penalty(self) noexcept nogil
    # Descend on the `kept` rows, adding columns up to `rounds` times; 1 if that solved the lasso.
    cdef int solve(self, int rounds) except -1 nogil

    cdef double* column(self, int a) noexcept nogil
    cdef int load_rows(self) except -1 nogil
    cdef int load_column(self, int a) except -1 nogil
    cdef int add_violators(self) except -1 nogil
    cdef int choose_near(self) except -1 nogil
    cdef int keep_largest(self, int count, int most) noexcept nogil
    cdef int descend(self) except -1 nogil
    cdef double sweep(self) noexcept nogil
    cdef int factor_active(self) except -1 nogil
    cdef int newton(self) except -1 nogil

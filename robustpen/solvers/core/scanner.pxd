from robustpen.solvers.core.objective cimport Objective


cdef class Scanner:
    cdef Objective objective
    # The products of the scanned columns, in their order; rounded except for those found.
    cdef double[::1] estimates
    # The columns found, and their exact products.
    cdef int[::1] found
    cdef double[::1] products
    cdef int count
    cdef double level, error
    cdef short[::1] rounded
    cdef int[::1] order

    # Find every column whose product with u may reach level * l1 in size.
    cdef int scan_all(self, const double* u, double level) except -1 nogil
    cdef int scan(self, const int* which, int m, const double* u, double level) except -1 nogil
    # The second half of scan_all, for estimates of all columns that are off by at most `error`.
    cdef void select(self, const double* u, double level, double error) noexcept nogil
    # After scan_all or select: the exact product of any column.
    cdef double product(self, int j, const double* u) noexcept nogil
    # Keep the `limit` found columns that exceed level * l1 most, and by more than slack, worst
    # first. Returns how many.
    cdef int keep_worst(self, double level, double slack, int limit) noexcept nogil

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries, ColumnPenalty


cdef class KKTScan:
    cdef Objective objective
    cdef ColumnPenalty penalty
    # The products of the scanned columns, in their order, perhaps rounded.
    cdef double[::1] estimates
    # The columns found, and their exact products.
    cdef int[::1] found
    cdef double[::1] products
    cdef int count
    cdef short[::1] rounded
    cdef int[::1] order

    cdef Entries entries(self) noexcept nogil
    # Find the listed columns whose product with u may reach their bound at alpha = level.
    cdef int scan(self, const int* which, int m, const double* u, double level) except -1 nogil
    # Keep the `limit` found columns that exceed that bound most, and by more than slack, worst
    # first. Returns how many.
    cdef int keep_worst(self, double level, double slack, int limit) noexcept nogil

from robustpen.solvers.core.kkt_scan cimport KKTScan
from robustpen.solvers.core.tracked_products cimport TrackedProducts


cdef class FullKKTScan(KKTScan):
    # The last full pass: its vector, that vector's squared length, and every column's estimate.
    cdef double[::1] anchor_u, anchor
    cdef double anchor_square, anchor_error
    # If the last run was partial: the columns it estimated (in `estimates`), and the multiple of
    # `anchor` that stands for the others.
    cdef bint partial
    cdef int[::1] near
    cdef int n_near
    cdef double shrink
    # exact[j] is from the last run if found_in[j] == runs.
    cdef double[::1] exact
    cdef int[::1] found_in
    cdef int runs
    # Takes the place of all that, where it is cheaper.
    cdef TrackedProducts tracked
    cdef bint is_tracked

    # Find, among all columns, those whose product with u may reach their bound at alpha = level.
    cdef int run(self, const double* u, double level) except -1 nogil
    # The same from exact products of all columns.
    cdef void adopt(self, const double* products, double level) noexcept nogil
    # After either: the exact product of any column.
    cdef double product(self, int j, const double* u) noexcept nogil

    cdef bint choose_near(self, const double* u, double level) noexcept nogil
    cdef void select(self, const double* u, double level) noexcept nogil
    cdef void remember(self) noexcept nogil

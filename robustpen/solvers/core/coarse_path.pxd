from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.linalg.row_buffer cimport RowBuffer


cdef class CoarsePath:
    cdef RowBuffer points
    cdef const double[::1] alphas, rung
    cdef object fit_at
    cdef ColumnSet used
    cdef double[::1] before, after, values
    cdef int drop_from
    cdef readonly bint dropped

    # Make sure that `points` has a row for alpha k.
    cdef int reach(self, int k) except -1 nogil
    cdef bint has_outgrown(self, int k, int size) noexcept nogil
    # Note that a solution with `size` coefficients is better at alpha k.
    cdef void loses_to(self, int k, int size) noexcept nogil
    cdef int step(self) except -1

from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.newton.system cimport DirectSystem


cdef class KeptGram(DirectSystem):
    # The lower triangle of the inliers' Gram matrix, over the kept columns.
    cdef ColumnSet kept
    cdef double[::1] matrix, block
    cdef int ld
    cdef int[::1] position
    # The rows that have flipped since it was right.
    cdef ColumnSet flipped
    cdef int[::1] rows

    cdef int catch_up(self) except -1 nogil
    # The entries of active column a, from position `first` on.
    cdef void read_column(self, int a, int first, double* out) noexcept nogil
    cdef int follow_rows(self) except -1 nogil
    cdef int follow_columns(self) except -1 nogil

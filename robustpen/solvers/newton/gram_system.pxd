from robustpen.solvers.newton.system cimport DirectSystem


cdef class GramSystem(DirectSystem):
    cdef int p
    # A row-major copy of the columns, and one over the length of each row.
    cdef double[::1] rows, inverse_lengths
    # Z' diag(h) Z for all columns, both triangles.
    cdef double[::1] matrix
    cdef double[::1] image, block

    cdef const double* whole_row(self, int i) noexcept nogil
    # Start afresh from the listed inliers.
    cdef int rebuild(self, const int* rows, int m) except -1 nogil
    # image = the matrix times d, which has an entry for each active column.
    cdef void apply(self, const double* d) noexcept nogil
    cdef int copy_rows(self) except -1 nogil
    cdef void add_rows(self, const int* rows, int m, bint joined) noexcept nogil
    cdef void mirror(self) noexcept nogil

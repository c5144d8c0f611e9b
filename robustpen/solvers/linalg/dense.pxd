from robustpen.solvers.linalg.columns cimport Columns


cdef class DenseColumns(Columns):
    cdef double[::1] values
    cdef int ld
    # The columns rounded to 16 bits; sketch_ld is 0 when there is no sketch.
    cdef short* sketch
    cdef int sketch_ld

    cdef void load(
        self, const double[:, :] X, const Py_ssize_t[::1] rows, int first, int last, int top,
        int bottom,
    ) noexcept nogil
    cdef void finish(self, int j) noexcept nogil

from robustpen.solvers.newton.row_newton cimport RowNewton


cdef class HuberNewton(RowNewton):
    cdef int[::1] crossed
    cdef double[::1] inside

    cdef int score_rows(self) except -1 nogil

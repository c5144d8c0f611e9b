from robustpen.solvers.gram.gram_active_set cimport GramActiveSet
from robustpen.solvers.linalg.cholesky cimport Cholesky


cdef class QuadraticLasso(GramActiveSet):
    cdef Cholesky test
    # By slot: the column's place in the matrices that it is given, and its entry before damping.
    cdef int[::1] place
    cdef double[::1] undamped

    cdef void load(self, const double[:, ::1] matrix) noexcept nogil
    cdef int expand(self, const double* point, const double* gradient) except -1 nogil
    cdef int damp(
        self, double alpha, const double* reach, double share, double score, double resid
    ) except -1 nogil
    cdef double* diagonal(self, int a) noexcept nogil
    cdef double violation(self, double alpha, int j, double product) noexcept nogil
    cdef int make_definite(self) except -1 nogil
    cdef int copy_to_test(self) except -1 nogil
    cdef int is_definite(self) except -1 nogil
    cdef int minimise(self, double alpha, double unit) except -1 nogil
    cdef void by_slot(self, const double* values) noexcept nogil
    cdef double curvature_along(self, const double* step) noexcept nogil
    cdef double penalty_at(self, const double* point) noexcept nogil

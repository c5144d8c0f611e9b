from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.newton.huber_newton cimport HuberNewton


cdef class BandNewton(HuberNewton):
    # The rows in the band, and their number: 0 while steps go over all rows.
    cdef int[::1] rows
    cdef int size, ld
    # By place in the band: r, u, s, the thresholds, and one over the row's length.
    cdef double[:, ::1] near
    cdef double radius
    # The columns whose entries in the band are at hand, each with its position there and its
    # product with the scores outside.
    cdef ColumnSet gathered
    cdef int[::1] position
    cdef double[::1] entries, outside_products
    # The scores outside (0 in the band), and the `width` that they and the thresholds go with.
    cdef double[::1] outside_scores
    cdef double width, outside_width
    # The fitted values, unless the coefficients have moved since.
    cdef double[::1] fitted
    cdef bint has_moved
    # Each row's squared length, over the measured columns.
    cdef double[::1] squares
    cdef ColumnSet measured
    # The rows that recent steps have shown a band to need.
    cdef double needed

    # Bring all rows up to date; False, and no band, if one outside it has changed its score.
    cdef int catch_up(self, bint keeps_band) except -1 nogil
    cdef double wanted(self) noexcept nogil
    cdef int choose_band(self) except -1 nogil
    cdef double measure_distances(self, double share) except -1 nogil
    cdef int gather(self, const int* which, int m) except -1 nogil
    cdef const double* column(self, int j) noexcept nogil
    cdef void multiply(self, const int* which, int m, double* out) noexcept nogil
    cdef int score_band(self) except -1 nogil

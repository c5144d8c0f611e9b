from libc.math cimport copysign, fabs

from robustpen.solvers.core.objective cimport Objective


# The curvature assumed along a column that has no inliers, where the papers' steps divide by zero.
cdef double LEAST_CURVATURE


cdef class Spectrum:
    cdef Objective objective
    cdef double[::1] leading, packed, image

    # The largest eigenvalue of Z'Z over the listed columns.
    cdef double largest(self, const int* which, int m) except -1 nogil


cdef inline double soft_threshold(double x, double level) noexcept nogil:
    return copysign(fabs(x) - level, x) if fabs(x) > level else 0

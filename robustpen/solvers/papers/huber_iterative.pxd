from robustpen.solvers.linalg.kernels cimport Pair
from robustpen.solvers.papers.iterative cimport Iterative


cdef class HuberIterative(Iterative):
    # The thresholds: u is r clipped to them.
    cdef const double* lo
    cdef const double* hi

    # Try the residuals r - t z. Returns z . (change of u), and the loss's excess over its tangent.
    cdef Pair trial(self, double t, const double* z) noexcept nogil
    # Try adding `values` to the listed coefficients. Returns the excess; `buffer` gets the move.
    cdef double joint_trial(self, const int* which, int m) noexcept nogil
    # Make the last trial's residuals the present ones.
    cdef void accept(self) noexcept nogil
    # How much column j's penalty rises when its coefficient moves by d.
    cdef double penalty_rise(self, int j, double d) noexcept nogil

from robustpen.solvers.papers.iterative cimport Iterative


cdef class Admm(Iterative):
    # n times the paper's sigma, since rows carry root weights; `fixed_sigma` is 0 if it adapts.
    cdef double sigma, fixed_sigma, gamma, theta_square
    # The curvature that the beta step assumes for each coefficient.
    cdef double eta
    # What is left of the constraint: y - Z b - z.
    cdef double[::1] slack

    # Update the coefficients, for the lasso whose residuals are u, and set `buffer` to the change
    # of the fitted values. Returns the squared length of the step, in the algorithm's own norm.
    cdef double beta_step(self, const int* which, int m) except -1 nogil
    cdef double balanced_sigma(self, double primal) noexcept nogil
    cdef double z_and_theta_steps(self) noexcept nogil

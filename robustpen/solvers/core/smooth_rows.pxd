from robustpen.solvers.core.row_loss cimport RowLoss


cdef class SmoothRows(RowLoss):
    # The weight of an inlier.
    cdef double steepness
    # Whether the weights give a quadratic that lies above the loss, as if it is concave in r².
    cdef bint majorised

    # Fill the score, weight psi(r) / r and curvature psi'(r) of each row, and return the summed
    # loss. A row of width 0 gets zeros.
    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil

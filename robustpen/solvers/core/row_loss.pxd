# Sums over the rows, for residuals r, the same with far outliers clipped, and a dual point u.
cdef struct RowSums:
    double loss
    double product  # u . r
    double clipped_loss
    double clipped_product  # u . clipped r
    double square  # u . u


cdef class RowLoss:
    # Huber: the thresholds. Quantile: the two slopes. Redescending: hi is the width.
    cdef readonly double[::1] lo, hi
    # Whether there is a duality gap.
    cdef bint has_gap
    # Whether most scores stay on a bound as the fit moves.
    cdef bint has_kink

    # The least distance at which residual i may be clipped without changing its score.
    cdef double linear_beyond(self, int i) noexcept nogil
    # Score the `n` rows from row `first` on, into u, and add to `sums`. Residuals are clipped at
    # `limit`. Only a loss with a kink reads the solver's `dual` point.
    cdef int add_rows(
        self, int first, int n, const double* r, const double* limit, const double* dual,
        double* u, RowSums* sums,
    ) except -1 nogil
    # The convex conjugate at s times the scores that `sums` describes.
    cdef double conjugate(self, double s, RowSums sums) noexcept nogil
    # How much of a gradient, and of the gap, an error of this length in the residuals can explain.
    cdef double gradient_error(self, double length, double null_gradient) noexcept nogil
    cdef double gap_error(self, double length, double null_loss) noexcept nogil

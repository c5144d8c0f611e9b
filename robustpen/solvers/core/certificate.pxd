from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.projection cimport Projection
from robustpen.solvers.core.survey cimport Survey


# Sums over the rows, for residuals r, the same with far outliers pulled in, and a dual point u.
cdef struct RowSums:
    double loss
    double pulled_loss
    double pulled_product  # u . pulled r
    double square  # u . u


cdef struct Verdict:
    double objective
    double gap
    double kkt


cdef class Certificate:
    cdef Objective objective
    cdef Survey survey, second_survey
    cdef Projection projection
    cdef public double null_loss, null_gradient
    # The point last checked: its nonzero coefficients, which the caller writes, and their count.
    cdef int[::1] which
    cdef double[::1] values
    cdef int size
    cdef RowSums sums
    cdef Verdict verdict
    cdef double[::1] r, u, reach, spare, products, targets
    cdef int[::1] constrained
    cdef unsigned char[::1] nonzero

    cdef double gradient_unit(self) noexcept nogil
    # Score the rows of a block that starts at row `first`, adding to `sums`; `dual` may be NULL.
    cdef void add_rows(
        self, int first, int n, const double* r, const double* dual, double* u, RowSums* sums
    ) noexcept nogil
    # The objective at a point. Overwrites r, u and sums.
    cdef double value(
        self, const int* which, int m, const double* coef, const double* dual
    ) noexcept nogil
    cdef void load(self, const int* which, int m, const double* coef) noexcept nogil
    # Set the verdict for the point in which, values and size.
    cdef int check(self, const double* dual) except -1 nogil
    # The second half of check, once sums and the survey are filled.
    cdef void judge(self) noexcept nogil
    # After check: try to lower the gap to `tol` with a better dual point.
    cdef int sharpen(self, double tol) except -1 nogil

    cdef double worst_breach(self) noexcept nogil
    cdef double rounding(self) noexcept nogil
    cdef double relative_gap(self, Survey survey, const double* u, RowSums sums) noexcept nogil
    cdef double gap_at(self, double s, Survey survey, RowSums sums) noexcept nogil
    cdef int try_projection(self, int m) except -1 nogil

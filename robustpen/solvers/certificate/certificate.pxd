from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport ColumnPenalty, Entries
from robustpen.solvers.core.row_loss cimport RowLoss, RowSums
from robustpen.solvers.certificate.projection cimport Projection
from robustpen.solvers.core.full_kkt_scan cimport FullKKTScan


cdef struct Optimality:
    double objective
    double gap
    double kkt


cdef class SumsCertificate:
    cdef RowLoss loss
    cdef ColumnPenalty penalty
    cdef public double null_loss, null_gradient, least_factor
    cdef double alpha, extra_slack
    # The point last checked: its nonzero coefficients, which the caller writes, and their count.
    cdef int[::1] which
    cdef double[::1] values, products
    cdef int size
    cdef RowSums sums
    cdef Optimality optimality

    cdef bint set_objective(self) noexcept nogil
    cdef void set_figures(self, Entries found, bint has_dual_point) noexcept nogil
    cdef double unit_at(self, double bound) noexcept nogil
    cdef Entries point(self) noexcept nogil
    cdef double worst_violation(self, Entries found) noexcept nogil
    cdef double rounding(self) noexcept nogil
    cdef double relative_gap(self, Entries found, RowSums sums) noexcept nogil
    cdef double gap_at(self, double s, Entries found, RowSums sums) noexcept nogil
    cdef double relative(self, double gap, double primal) noexcept nogil
    cdef bint frees_all(self) noexcept nogil


cdef class Certificate(SumsCertificate):
    cdef Objective objective
    cdef FullKKTScan full_scan, projected_scan
    cdef Projection projection
    cdef public object weak_directions
    # What it last returned: 1 for the unpenalised columns, 2 for all.
    cdef double[:, ::1] weak
    cdef int weak_kind
    cdef double[::1] r, u, limit, targets
    cdef int[::1] constrained

    cdef double gradient_unit(self) noexcept nogil
    # Score the rows of a block that starts at row `first`, adding to `sums`; `dual` may be NULL.
    cdef int add_rows(
        self, int first, int n, const double* r, const double* dual, double* u, RowSums* sums
    ) except -1 nogil
    # The objective at a point. Overwrites r, u and sums.
    cdef double value(
        self, const int* which, int m, const double* coef, const double* dual
    ) except? -1 nogil
    cdef void load(self, const int* which, int m, const double* coef) noexcept nogil
    # Set the optimality for the point in which, values and size.
    cdef int check(self, const double* dual) except -1 nogil
    # The second half of check, once sums and the scan are filled. The scores may be NULL.
    cdef int judge(self, const double* u) except -1 nogil
    # After check: try to lower the gap to `tol` with a better dual point.
    cdef int sharpen(self, double tol) except -1 nogil

    cdef int measure_by_blocks(self, const double* dual) except -1 nogil
    cdef void read_products(self, FullKKTScan full_scan, const double* u) noexcept nogil
    cdef int load_weak(self) except -1 nogil
    cdef bint is_clear_of_weak(self, const double* u, double square) noexcept nogil
    cdef int try_projection(self, int m) except -1 nogil

cimport cython

from robustpen.solvers.core.group_penalty cimport GroupPenalty
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.linalg.cholesky cimport Cholesky


# The objective along a direction d, apart from the loss.
cdef struct Line:
    double descent  # minus the slope at t = 0, loss included
    double ridge  # the curvature of the penalty, or a bound on it
    double reach  # the t at which the first coefficient reaches zero, or the longest step


@cython.final
cdef class GroupCurvature:
    cdef Objective objective
    cdef GroupPenalty penalty
    # The solver's own: its active set, and by column its coefficients and unit vectors.
    cdef ColumnSet active
    cdef double[::1] coef, unit_vectors
    # By group: its length, its stiffness, and the radial part and squared length of a direction.
    cdef double[::1] length, stiffness, radial, square
    # The active groups; and whether the present step is radial in each.
    cdef ColumnSet groups
    cdef unsigned char[::1] is_straight
    # By column: its position in the active set, and its product with the scores at the last scan.
    cdef int[::1] position
    cdef double[::1] products
    # The alpha of the last matrix, and how far its blocks have moved, as a share of themselves.
    cdef double alpha, drift

    # Whether column j moves with a group at the present alpha.
    cdef inline bint joins(self, int j) noexcept nogil:
        return self.penalty.is_grouped(j) and self.objective.alpha > 0

    # Read the lengths and unit vectors off the coefficients.
    cdef void update(self) noexcept nogil
    # Let the group of column j enter along its products; returns the length of those over l1.
    cdef double enter(self, int j) noexcept nogil
    # Add the blocks to the lower triangle of a matrix; to the last active column's; or times v.
    cdef void add_matrix(self, Cholesky factor) noexcept nogil
    cdef void add_last_column(self, double* out) noexcept nogil
    cdef void add_product(self, const double* v, double* out) noexcept nogil
    # Divide x by about the blocks plus `level` times the identity.
    cdef void precondition(self, double level, double* x) noexcept nogil
    # Set `radial` and `square` for a direction.
    cdef void measure(self, const double* d) noexcept nogil
    # Whether the group of column j is at zero, and the direction would take it the wrong way.
    cdef bint turns_back(self, int j) noexcept nogil
    # Make d radial where a group enters or leaves, and bound the penalty along it.
    cdef Line shape(self, const double* gradient, double* d, Line line) noexcept nogil
    # Whether the group of column j is at zero after a step t.
    cdef bint ends_at_zero(self, int j, double t) noexcept nogil
    # The largest move of a group in a step t, as a share of its length.
    cdef double largest_move(self, double t) noexcept nogil

    cdef void locate(self) noexcept nogil
    cdef double entry(self, int i, int j) noexcept nogil
    cdef double straightening_cost(
        self, int g, double t, const double* gradient, const double* d
    ) noexcept nogil
    cdef void straighten(self, int g, double* d) noexcept nogil

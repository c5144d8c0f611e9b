from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.quantile.tableau cimport Tableau


cdef class Basis:
    cdef Objective objective
    cdef Columns columns
    cdef int n, p
    cdef Tableau tableau
    # The columns that are basic or in the tableau.
    cdef ColumnSet loaded
    # The vertex: as many active columns as rows with zero residual.
    cdef int[::1] active, zeros
    cdef int size
    cdef double[::1] by_row, by_slot, square, spare
    cdef int[::1] pivots, order
    cdef unsigned char[::1] is_zero

    # Read the vertex off the tableau.
    cdef void save_vertex(self) noexcept nogil
    # Build the tableau of the saved vertex.
    cdef int rebuild(self, const double* y) except -1 nogil
    cdef void set_costs(self) noexcept nogil
    cdef int load(self, int j) except -1 nogil
    # Take out the nonbasic columns whose price is below `share` of their bound.
    cdef void unload(self, double share) noexcept nogil
    # out = the basic values that go with a response `a`.
    cdef void represent(self, const double* a, double* out) noexcept nogil
    cdef void write_scores(self, double* u) noexcept nogil
    cdef void variable_costs(self, int variable, double* lower, double* upper) noexcept nogil
    cdef int invert(self) except -1 nogil

cimport cython

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.solver cimport ColumnSet

cdef enum:
    FREE = -1  # in place of a variable: the edge leaves no kink, so the point is not yet a vertex


@cython.final
cdef class Edges:
    cdef Objective objective
    cdef int p
    cdef ColumnSet loaded
    cdef int[::1] position
    # By slot: the basic column, its coefficient, and the side of zero that this counts as on.
    cdef int size
    cdef int[::1] basic
    cdef double[::1] value, side
    # By edge: the variable that it raises, its price, the bounds on that, and its squared length.
    cdef int width
    cdef int[::1] variable, falling
    cdef double[::1] price, lower, upper, square
    # Each edge's change of the basic coefficients; and by position, the Gram matrix of some rows.
    cdef double[::1] matrix, metric
    cdef int ld
    # The nonzero entries of the edge that was last followed, and their Euclidean length.
    cdef int[::1] which
    cdef double[::1] values
    cdef Entries direction
    cdef double length
    # A recent step along an edge, over the edge's gain for each unit of squared length.
    cdef double softness
    cdef double[::1] image, vectors, dots

    cdef double* edge(self, int c) noexcept nogil
    cdef double* gram(self, int a) noexcept nogil
    # Forget the vertex: the point's columns alone are loaded, each with a free edge.
    cdef int release(self, Entries point) except -1 nogil
    # The same for a point by position, but the other columns stay loaded.
    cdef void loosen(self, const double* point) noexcept nogil
    # Take out the nonbasic columns whose price is below `share` of their bound.
    cdef void unload(self, double share) noexcept nogil
    # Take in the columns that were added to `loaded`. `h` weights the rows, perhaps in a new way.
    cdef int load(self, const double* h, bint is_new) except -1 nogil
    cdef int reserve(self, int width) except -1 nogil
    # The penalty's slope on one side of zero.
    cdef inline double cost(self, int j, double side) noexcept nogil
    cdef void set_bounds(self, int c) noexcept nogil
    # Price all edges, from the loaded columns' products with the scores.
    cdef void reprice(self, const double* products) noexcept nogil
    cdef void write_gradient(self, const double* products, double* out) noexcept nogil
    # By slot: the jump of the penalty's slope at zero.
    cdef void write_jumps(self, double* out) noexcept nogil
    # How fast the objective falls along an edge, if it does.
    cdef double gain(self, int c) noexcept nogil
    # The steepest edge with a gain above `tol`; failing that a free one, or -1.
    cdef int steepest(self, double tol) noexcept nogil
    # Set `direction` to an edge, or to any change by position. Return its squared length in the
    # metric, and set its `image` there.
    cdef void follow(self, int c, double sign) noexcept nogil
    cdef void aim(self, const double* change) noexcept nogil
    cdef double measure(self) noexcept nogil
    # Edge c, last followed, ended `step` away at a basic `slot`; or at the `row` with `entries`.
    cdef void exchange(
        self, int c, double sign, double step, int slot, int row, const double* entries,
        const double* products,
    ) noexcept nogil
    cdef void drop_slot(self, int slot) noexcept nogil

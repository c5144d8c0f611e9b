cimport cython

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.linalg.columns cimport Columns


@cython.final
cdef class Band:
    cdef Objective objective
    cdef Columns columns
    # The columns that every band carries, and each one's position among them.
    cdef ColumnSet loaded
    cdef int[::1] position
    # The outermost band is all rows, and reads the columns where they lie.
    cdef bint is_whole
    cdef int size, room, ld
    cdef double[::1] entries
    # Its rows, in order, and their places in the band outside it.
    cdef int[::1] rows, places
    # By place: the residual, the side of the fit that it counts as on (0 if it is held on the fit,
    # or held out), the jump of its score at the fit, and one over the length of the row.
    cdef double[::1] residual, side, jump, reach
    # No row was farther from the fit when the band was chosen.
    cdef double radius
    # By position: how far the coefficients have moved since `residual` was right.
    cdef double[::1] pending
    cdef bint is_behind
    # The line search: the fall of each residual for a unit step, and when it reaches zero.
    cdef double[::1] speed, times
    # The places that the last search or scan found.
    cdef int[::1] found
    cdef int count

    cdef int reserve(self, int size) except -1 nogil
    cdef const double* column(self, int a) noexcept nogil
    # Become about `share` of the rows of `outer`: those nearest to the fit. False if it cannot.
    cdef int choose(self, Band outer, double share) except -1 nogil
    cdef int place_of(self, int row) noexcept nogil
    # out += factor times the listed columns' combination.
    cdef void accumulate(self, Entries point, double factor, double* out) noexcept nogil
    # By position: out += the rows at `places`, times `amounts`.
    cdef int add_rows(
        self, int count, const int* places, const double* amounts, double* out
    ) except -1 nogil
    # Put the found rows on their other side, and add the jumps of their scores to `products`.
    cdef int turn_found(self, double* products) except -1 nogil
    # Put a row on one side of the fit, or with 0 on it.
    cdef int set_side(self, int place, double side, double* products) except -1 nogil
    # Follow the pending move, and find the rows outside `inner` that it has taken across the fit.
    cdef void catch_up(self, Band inner) noexcept nogil
    # out += the Gram matrix, with each row weighted by the density at the fit that it stands for.
    cdef void add_hessian(self, double* out) noexcept nogil
    # How far the fit has moved, in radii: 1 at first.
    cdef double strain(self) noexcept nogil
    # Go along `speed` until `slope` turns, over the rows and the `extra` places after them. Returns
    # the place where it does, or -1, and finds those passed. `step` holds a guess, then the step.
    # It may stop at the guess; then too it returns -1.
    cdef int search(
        self, int extra, double slope, double tiny, double* step, bint stops_there
    ) noexcept nogil
    cdef double jumps(self, int first, int last) noexcept nogil
    cdef int partition(self, int first, int last) noexcept nogil

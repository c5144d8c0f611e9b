from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport ColumnPenalty


cdef class ColumnSet:
    cdef int[::1] items
    cdef unsigned char[::1] holds
    cdef int size

    cdef bint add(self, int j) noexcept nogil
    cdef void remove_at(self, int a) noexcept nogil
    cdef void clear(self) noexcept nogil
    # Lists the items that `other` does not hold, and returns how many.
    cdef int without(self, ColumnSet other, int* out) noexcept nogil


cdef class Solver:
    cdef readonly Objective objective
    cdef Columns columns
    cdef ColumnPenalty penalty
    cdef int n, p

    # Set by the driver before `solve`.
    cdef ColumnSet working  # the columns to solve on; holds every nonzero coefficient
    cdef double tol  # at most what the certificate will ask for
    cdef double gradient_unit  # what it measures a violation of optimality against
    cdef long max_iter
    cdef int attempt  # how often the certificate has refused this alpha with no column to add

    # Kept by the solver.
    cdef readonly double[::1] coef
    cdef ColumnSet support  # holds every nonzero coefficient; may be `working` itself
    cdef readonly double[::1] dual  # the quantile loss only: a score for each row
    cdef long iterations  # the driver zeroes it at each alpha

    # `coef` and `support` (and `dual`) were set from outside: rebuild what depends on them.
    cdef int restart(self) except -1 nogil
    # Solve at the objective's alpha and penalty, from the current point, within max_iter.
    cdef int solve(self) except -1 nogil
    # Whether another attempt at this alpha could get closer.
    cdef bint can_improve(self) noexcept nogil
    # Set every coefficient to zero.
    cdef void clear(self) noexcept nogil
    cdef int start_from(self, const int* which, int m, const double* coef) except -1 nogil
    # Lists the nonzero coefficients, and returns how many.
    cdef int nonzeros(self, int* which, double* coef) noexcept nogil

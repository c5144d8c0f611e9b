from robustpen.solvers.linalg.cholesky cimport Cholesky
from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport ColumnPenalty
from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.newton.group_curvature cimport GroupCurvature


cdef class System:
    cdef Objective objective
    cdef Columns columns
    cdef ColumnPenalty penalty
    cdef ColumnSet active
    cdef double[::1] h
    cdef GroupCurvature groups  # None without groups
    cdef bint stale
    cdef double[::1] by_row, by_column

    # The last active column is new. False if it depends on the others.
    cdef int grow(self) except -1 nogil
    # The active column at position a is about to go.
    cdef void shrink(self, int a) noexcept nogil
    # h of the listed rows has turned from 0 to 1 or back.
    cdef int flip(self, const int* rows, int m) except -1 nogil
    # Overwrite the gradient x with the Newton direction. Entries of x are uncertain by `noise`.
    cdef int solve(self, double* x, double noise) except -1 nogil
    cdef double ridge(self, int a) noexcept nogil


cdef class DirectSystem(System):
    cdef Cholesky factor
    cdef double alpha, damping

    cdef int refresh(self) except -1 nogil
    # Write the lower triangle of the matrix, without the ridge part, into the factor's storage.
    cdef int fill(self) except -1 nogil
    cdef void last_column(self, double* out) noexcept nogil
    # How many flipped rows cost as much as starting afresh.
    cdef double affordable_flips(self) noexcept nogil

from robustpen.solvers.core.penalty cimport ColumnPenalty
from robustpen.solvers.core.row_loss cimport RowLoss
from robustpen.solvers.linalg.columns cimport Columns


cdef class Objective:
    cdef readonly Columns columns
    cdef readonly RowLoss loss
    cdef readonly ColumnPenalty penalty
    cdef int n, p
    # lo and hi are the loss's own arrays.
    cdef readonly double[::1] y, lo, hi
    # The columns that may have a coefficient.
    cdef const unsigned char[::1] usable
    cdef public double alpha
    # A robust scale of y, never 0.
    cdef readonly double y_scale
    cdef double work

    # Count work, in multiply-adds, and now and then let Ctrl-C through.
    cdef int tick(self, double work) except -1 nogil
    # The distance at which residual i is clipped wherever progress is measured.
    cdef double clip_distance(self, int i) noexcept nogil
    # r = y minus the listed columns times coef, which is as long as the list.
    cdef void residual(self, const int* which, int m, const double* coef, double* r) noexcept nogil
    # alpha times the penalty of the listed columns; coef is as long as the list.
    cdef double penalty_value(self, const int* which, int m, const double* coef) noexcept nogil

from robustpen.solvers.core.columns cimport Columns
from robustpen.solvers.core.redescending cimport Redescending


cdef enum Family:
    HUBER, QUANTILE, REDESCENDING


cdef class Objective:
    cdef readonly Columns columns
    cdef int n, p
    cdef Family family
    cdef Redescending shape
    # Huber: the thresholds. Quantile: the two slopes. Redescending: hi is the width.
    cdef readonly double[::1] y, lo, hi
    cdef readonly double[::1] l1, l2
    cdef public double alpha
    cdef bint has_ridge
    # A robust scale of y, never 0.
    cdef readonly double y_scale
    cdef double work

    # Count work, in multiply-adds, and now and then let Ctrl-C through.
    cdef int tick(self, double work) except -1 nogil
    # How far a residual of row i counts: the certificate pulls outliers in to this distance.
    cdef double reach(self, int i) noexcept nogil
    # r = y minus the listed columns times coef, which is as long as the list.
    cdef void residual(self, const int* which, int m, const double* coef, double* r) noexcept nogil
    # The penalty of the listed columns; coef is as long as the list.
    cdef double penalty(self, const int* which, int m, const double* coef) noexcept nogil

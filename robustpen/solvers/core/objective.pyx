"""The problem as solvers see it."""

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy

from robustpen.solvers.core.penalty cimport Entries

from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.scale import CLIP_SCALES

cdef double clip_scales = CLIP_SCALES
# Multiply-adds between two looks for Ctrl-C: some hundredths of a second.
cdef double WORK_BETWEEN_CHECKS = 1e8
# What any step counts as, so that a run of tiny ones is interrupted too.
cdef double LEAST_WORK = 1000


cdef class Objective:
    """Minimise sum_i loss_i(y_i - z_i'b) + alpha penalty(b).

    A row's weight has gone into its y, its z and its loss. A row whose loss has the bounds 0 and 0
    is held out: it plays no part. The driver changes ``alpha`` and reweights the penalty between
    solves. One objective belongs to one thread.
    """

    def __init__(self, Columns columns, usable, y, RowLoss loss, ColumnPenalty penalty,
                 double y_scale):
        self.columns, self.n, self.p = columns, columns.n, columns.p
        self.usable, self.loss, self.penalty = usable, loss, penalty
        self.y, self.lo, self.hi, self.y_scale = y, loss.lo, loss.hi, y_scale

    cdef int tick(self, double work) except -1 nogil:
        self.work += work + LEAST_WORK
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                raise_if_cancelled()
        return 0

    cdef double clip_distance(self, int i) noexcept nogil:
        return clip_scales * self.y_scale * self.columns.root_w[i]

    cdef void residual(self, const int* which, int m, const double* coef, double* r) noexcept nogil:
        memcpy(r, &self.y[0], self.n * sizeof(double))
        self.columns.accumulate(which, m, coef, -1, r)

    cdef double penalty_value(self, const int* which, int m, const double* coef) noexcept nogil:
        return self.alpha * self.penalty.value(Entries(m, which, coef))

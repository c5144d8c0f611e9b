"""Majorise-minimise for the redescending losses: Mai, algorithm 1."""

from robustpen.solvers.linalg.kernels cimport scratch
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.smooth_rows cimport SmoothRows
from robustpen.solvers.papers.iterative cimport Iterative


cdef class MajoriseMinimise(Iterative):
    """Each iteration weights the rows by psi(r) / r, and solves that lasso by coordinate descent.

    The weighted squares lie above the loss and touch it at the present point. Every coordinate
    step lowers them, so the objective never rises, however early the inner lasso stops.
    """

    cdef SmoothRows row_loss
    cdef double[::1] weight
    cdef double inner_tol

    def __init__(self, Objective objective, double inner_tol=0.5):
        Iterative.__init__(self, objective)
        self.row_loss = objective.loss
        self.weight, self.inner_tol, self.cycles = scratch(self.n), inner_tol, True

    cdef double prepare(self) except -1 nogil:
        self.reweight()
        return (self.tol * self.gradient_unit) ** 2

    cdef double step(self, const int* which, int m) except -1 nogil:
        self.reweight()
        return self.lasso(which, m, &self.weight[0], self.inner_tol**2)

    cdef void reweight(self) noexcept nogil:
        self.row_loss.evaluate(self.n, self.r, &self.objective.hi[0], self.u,
                               &self.weight[0], &self.buffer[0])

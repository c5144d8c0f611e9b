"""The check loss by the augmented Lagrangian method, on the Huber engine.

With multipliers u and a width g, the subproblem has the score clip((r + g u) / g, q - 1, q): a
Huber problem with response y + g u, thresholds g (q - 1) and g q, and alpha times g. Its scores
are the next multipliers. They satisfy every column's condition, so all that is left of the
duality gap is how far they are from being subgradients of the check loss.
"""

from libc.string cimport memcpy

from robustpen.solvers.core.kernels cimport clamp, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.solver cimport Solver
from robustpen.solvers.newton.huber cimport HuberNewton

import numpy as np

cdef enum:
    ROUNDS = 60


cdef class Lagrangian(Solver):
    cdef HuberNewton newton
    cdef Objective inner
    cdef double width

    def __init__(self, Objective objective):
        Solver.__init__(self, objective)
        y, lo, hi = np.zeros((3, self.n))
        self.inner = Objective(self.columns, y, lo, hi, objective.l1, objective.l2, "huber",
                               objective.y_scale)
        self.newton = HuberNewton(self.inner)
        self.coef, self.support = self.newton.coef, self.newton.support
        self.newton.working = self.working

    cdef int restart(self) except -1 nogil:
        self.width = 0.1 * self.objective.y_scale
        return self.newton.restart()

    cdef int solve(self) except -1 nogil:
        cdef double gap, last = 1
        cdef int rounds
        self.width = min(25 * self.width, 0.1 * self.objective.y_scale)
        for rounds in range(ROUNDS):
            self.solve_subproblem()
            gap = self.update_multipliers()
            if gap <= 1e-3 * self.tol or self.iterations >= self.max_iter:
                break
            # A narrow width converges in fewer rounds, but each takes more Newton steps.
            if gap > last / 100 or rounds < 2:
                self.width = max(self.width / 5, 1e-10 * self.objective.y_scale)
            last = gap
        return 0

    cdef int solve_subproblem(self) except -1 nogil:
        memcpy(&self.inner.y[0], &self.objective.y[0], self.n * sizeof(double))
        vec.axpy(self.n, self.width, &self.dual[0], &self.inner.y[0])
        vec.scale(self.n, self.width, &self.objective.lo[0], &self.inner.lo[0])
        vec.scale(self.n, self.width, &self.objective.hi[0], &self.inner.hi[0])
        self.inner.alpha = self.width * self.objective.alpha
        self.newton.tol, self.newton.gradient_unit = self.tol, self.width * self.gradient_unit
        self.newton.iterations, self.newton.max_iter = self.iterations, self.max_iter
        self.newton.solve()
        self.iterations = self.newton.iterations
        return 0

    cdef double update_multipliers(self) noexcept nogil:
        """Take the subproblem's scores as the multipliers, and return the relative gap."""
        cdef double r, reach, loss, gap = 0
        cdef int i
        self.newton.gather_values()
        cdef double primal = 1e-6 * self.objective.y_scale + self.objective.penalty(
            &self.support.items[0], self.support.size, &self.newton.values[0]
        )
        for i in range(self.n):
            reach = self.objective.reach(i)
            r = clamp(self.newton.r[i] - self.width * self.dual[i], -reach, reach)
            self.dual[i] = self.newton.u[i] / self.width
            loss = max(self.objective.lo[i] * r, self.objective.hi[i] * r)
            primal += loss
            gap += loss - self.dual[i] * r
        return gap / primal

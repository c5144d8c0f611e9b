"""The check loss by the augmented Lagrangian method, on the Huber engine.

With multipliers u and a width g, the subproblem has the score clip((r + g u) / g, q - 1, q): a
Huber problem with response y + g u, thresholds g (q - 1) and g q, and alpha times g. Its scores
are the next multipliers. They satisfy every column's condition, so all that is left of the
duality gap is how far they are from being subgradients of the check loss.
"""

from libc.math cimport fabs
from libc.string cimport memcpy

from robustpen.solvers.linalg.kernels cimport clamp, ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.solver cimport Solver
from robustpen.solvers.quantile.band_newton cimport BandNewton

import numpy as np

from robustpen.solvers.core.row_loss import HuberRows

cdef enum:
    ROUNDS = 60  # four times as many as it takes the width to reach its floor

# The width starts here, in robust scales of y, and ends no lower than NARROWEST, where rounding
# takes over.
cdef double WIDEST = 0.1
cdef double NARROWEST = 1e-10
# A narrow width converges in fewer rounds, but each takes more Newton steps. So it narrows by this
# factor only while a round gains under GOOD_ROUND, and goes back two steps at each alpha.
cdef double NARROWING = 5.0
cdef double GOOD_ROUND = 100.0
# The rounds aim this far inside the certificate's tolerance.
cdef double SAFETY = 1e-3
# With groups the problem is not piecewise linear, so they converge only linearly, and aim less far.
cdef double GROUP_SAFETY = 0.3
# A subproblem is then solved only as closely as the last gap, or this; exactly from NEARLY times
# the tolerance on.
cdef double ROUGHEST = 1e-3
cdef double NEARLY = 30.0
# Until then most steps end at the next row, however exact the groups' blocks in the matrix. So
# these may move by this share of themselves before they are renewed.
cdef double ROUGH_DRIFT = 0.5
# A coefficient under this many robust scales of y is set to 0, if that leaves the gap within this
# share of the tolerance.
cdef double REMNANT = 1e-5
cdef double REMNANT_SAFETY = 0.8
# In robust scales of y: keeps the relative gap of a perfect fit finite.
cdef double LEAST_PRIMAL = 1e-6


cdef class Lagrangian(Solver):
    cdef BandNewton newton
    cdef Objective inner
    cdef double width, exact_drift
    # The true residuals of the last round; and the tiny coefficients, with their columns.
    cdef double[::1] residual, sizes
    cdef int[::1] remnants

    def __init__(self, Objective objective):
        Solver.__init__(self, objective)
        y, lo, hi = np.zeros((3, self.n))
        self.inner = Objective(self.columns, objective.usable, y, HuberRows(lo, hi), self.penalty,
                               objective.y_scale)
        self.newton = BandNewton(self.inner)
        self.coef, self.support = self.newton.coef, self.newton.support
        self.newton.working, self.exact_drift = self.working, self.newton.most_drift
        self.residual, self.sizes, self.remnants = scratch(self.n), scratch(self.p), ints(self.p)

    cdef int restart(self) except -1 nogil:
        self.width = WIDEST * self.objective.y_scale
        return self.newton.restart()

    cdef int solve(self) except -1 nogil:
        cdef double gap, last = 1, safety = GROUP_SAFETY if self.penalty.has_groups else SAFETY
        cdef bint rough
        cdef int rounds
        self.width = min(NARROWING * NARROWING * self.width, WIDEST * self.objective.y_scale)
        for rounds in range(ROUNDS):
            # With groups each digit of a subproblem costs a step, and only the last needs them all.
            rough = self.penalty.has_groups and last > NEARLY * self.tol and rounds < ROUNDS // 2
            self.newton.roughness = min(ROUGHEST, last) if rough else 0
            self.newton.most_drift = ROUGH_DRIFT if rough else self.exact_drift
            self.solve_subproblem()
            gap = self.update_multipliers()
            if self.iterations >= self.max_iter or (
                gap <= safety * self.tol and not rough
                and (self.clear_remnants() or gap <= SAFETY * SAFETY * self.tol)
            ):
                break
            if (gap > last / GOOD_ROUND or rounds < 2) and not (rough and gap <= safety * self.tol):
                self.width = max(self.width / NARROWING, NARROWEST * self.objective.y_scale)
            last = gap
        return 0

    cdef bint clear_remnants(self) noexcept nogil:
        """Zero the tiny coefficients if the gap allows; return whether none is left.

        Where ties put many rows on the fit, a coefficient whose optimum is 0 only tends to it.
        """
        cdef int a, count = 0
        for a in range(self.support.size):
            self.remnants[count] = self.support.items[a]
            self.sizes[count] = self.coef[self.support.items[a]]
            count += self.is_remnant(self.support.items[a])
        if not count:
            return True
        self.columns.accumulate(&self.remnants[0], count, &self.sizes[0], 1, &self.residual[0])
        if self.relative_gap() > REMNANT_SAFETY * self.tol:
            return False
        for a in range(count):
            self.coef[self.remnants[a]] = 0
        self.newton.has_moved = True
        return True

    cdef bint is_remnant(self, int j) noexcept nogil:
        """Whether column j is penalised, and its whole group is tiny."""
        cdef Entries group = self.penalty.group_of(j)
        cdef double size = fabs(self.coef[j]), ridge = self.penalty.l2[j]
        cdef double alpha = self.objective.alpha
        cdef int a
        for a in range(group.size):
            size = max(size, fabs(self.coef[group.which[a]]))
            ridge = max(ridge, self.penalty.l2[group.which[a]])
        # The ridge part's pull must be lost in the tolerance too.
        return alpha * self.penalty.l1[j] > 0 and size < REMNANT * self.objective.y_scale and (
            alpha * ridge * size <= GROUP_SAFETY * self.tol * self.gradient_unit
        )

    cdef int solve_subproblem(self) except -1 nogil:
        memcpy(&self.inner.y[0], &self.objective.y[0], self.n * sizeof(double))
        vec.axpy(self.n, self.width, &self.dual[0], &self.inner.y[0])
        vec.scale(self.n, self.width, &self.objective.lo[0], &self.inner.lo[0])
        vec.scale(self.n, self.width, &self.objective.hi[0], &self.inner.hi[0])
        self.inner.alpha, self.newton.width = self.width * self.objective.alpha, self.width
        self.newton.tol, self.newton.gradient_unit = self.tol, self.width * self.gradient_unit
        self.newton.iterations, self.newton.max_iter = self.iterations, self.max_iter
        self.newton.solve()
        self.iterations = self.newton.iterations
        return 0

    cdef double update_multipliers(self) noexcept nogil:
        """Take the subproblem's scores as the multipliers, and return the relative gap."""
        cdef int i
        for i in range(self.n):
            self.residual[i] = self.newton.r[i] - self.width * self.dual[i]
            self.dual[i] = self.newton.u[i] / self.width
        return self.relative_gap()

    cdef double relative_gap(self) noexcept nogil:
        cdef double r, limit, loss, gap = 0
        cdef int i
        self.newton.gather_values()
        cdef double primal = LEAST_PRIMAL * self.objective.y_scale + self.objective.penalty_value(
            &self.support.items[0], self.support.size, &self.newton.values[0]
        )
        for i in range(self.n):
            limit = self.objective.clip_distance(i)
            r = clamp(self.residual[i], -limit, limit)
            loss = max(self.objective.lo[i] * r, self.objective.hi[i] * r)
            primal += loss
            gap += loss - self.dual[i] * r
        return gap / primal

"""The certificate: duality gap and optimality conditions of a point, whoever computed it.

With f_i the loss of row i and P_j the penalty of column j, every vector t gives the bound

    objective(b) - optimum <= sum_i [f_i(r_i) + f_i*(t_i) - t_i r_i]
                            + sum_j [P_j(b_j) + P_j*(z_j't) - b_j z_j't],

where * is the convex conjugate. It is finite if t lies in the loss's box and, for each column
without a ridge part, abs(z_j't) <= alpha l1_j. We take the scores of the residuals (for the check
loss, the solver's dual point) and scale them until they do; if that is not enough, we project them.
"""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport NAN, copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy

from robustpen.solvers.core.kernels cimport clamp, ints, scratch, vec
from robustpen.solvers.core.objective cimport HUBER, QUANTILE, REDESCENDING

import numpy as np

# A product of a unit column with t counts as on its bound when within this much of t's length.
cdef double FEASIBLE = 1e-11


cdef class Certificate:
    """Checks points of one objective. ``null_loss`` and ``null_gradient`` set its floors."""

    def __init__(self, Objective objective):
        cdef int i, n = objective.n, p = objective.p
        self.objective, self.survey = objective, Survey(objective)
        self.which, self.values, self.products = ints(p), scratch(p), scratch(p)
        self.nonzero = np.zeros(p, np.uint8)
        self.r, self.u, self.spare = scratch(n), scratch(n), scratch(n)
        # One huge response would inflate the primal until any point showed a tiny relative gap.
        # Pulling it in to this distance leaves its score, and so the optimum, as it was.
        self.reach = scratch(n)
        for i in range(n):
            self.reach[i] = objective.reach(i)
            if objective.family == HUBER:
                self.reach[i] = max(self.reach[i], objective.hi[i])

    def scores(self, coef, const double[::1] dual):
        """Return the score of each row at dense ``coef``, and the loss with outliers pulled in."""
        cdef const int[::1] which = np.append(np.flatnonzero(coef), 0).astype(np.intc)
        cdef const double[::1] values = coef[np.asarray(which)]
        self.value(&which[0], which.shape[0] - 1, &values[0], &dual[0])
        return np.array(self.u[:self.objective.n]), self.sums.pulled_loss

    cdef double gradient_unit(self) noexcept nogil:
        return max(self.objective.alpha, 1e-4 * self.null_gradient, DBL_MIN)

    cdef void add_rows(
        self, int first, int n, const double* r, const double* dual, double* u, RowSums* sums
    ) noexcept nogil:
        cdef const double* lo = &self.objective.lo[first]
        cdef const double* hi = &self.objective.hi[first]
        cdef const double* reach = &self.reach[first]
        cdef double[3] parts = [0, 0, 0]
        cdef double pulled, loss = 0, pulled_loss = 0, product = 0
        cdef int i
        if self.objective.family == HUBER:
            vec.huber_sums(n, r, hi, reach, u, parts)
            loss, product = parts[0] - parts[2] / 2, parts[1]
            pulled_loss = product - parts[2] / 2
        elif self.objective.family == QUANTILE:
            parts[2] = vec.clip(n, dual, lo, hi, u)
            for i in range(n):
                pulled = clamp(r[i], -reach[i], reach[i])
                loss += max(lo[i] * r[i], hi[i] * r[i])
                pulled_loss += max(lo[i] * pulled, hi[i] * pulled)
                product += u[i] * pulled
        else:
            loss = self.objective.shape.evaluate(n, r, hi, u, &self.spare[0], &self.spare[0])
            pulled_loss, parts[2] = loss, vec.dot(n, u, u)
        sums.loss += loss
        sums.pulled_loss += pulled_loss
        sums.pulled_product += product
        sums.square += parts[2]

    cdef double value(
        self, const int* which, int m, const double* coef, const double* dual
    ) noexcept nogil:
        self.objective.residual(which, m, coef, &self.r[0])
        self.sums = RowSums(0, 0, 0, 0)
        self.add_rows(0, self.objective.n, &self.r[0], dual, &self.u[0], &self.sums)
        return self.sums.loss + self.objective.penalty(which, m, coef)

    cdef void load(self, const int* which, int m, const double* coef) noexcept nogil:
        memcpy(&self.which[0], which, m * sizeof(int))
        memcpy(&self.values[0], coef, m * sizeof(double))
        self.size = m

    cdef int check(self, const double* dual) except -1 nogil:
        self.value(&self.which[0], self.size, &self.values[0], dual)
        self.survey.run(&self.u[0], self.objective.alpha)
        self.judge()
        return 0

    cdef void judge(self) noexcept nogil:
        cdef double penalty = self.objective.penalty(&self.which[0], self.size, &self.values[0])
        self.verdict = Verdict(self.sums.loss + penalty, NAN, NAN)
        # The comparisons below would pass over a NaN.
        if not isfinite(self.sums.pulled_loss + self.sums.square + penalty):
            return
        self.verdict.kkt = self.worst_breach() / self.gradient_unit()
        if self.objective.family != REDESCENDING:
            self.verdict.gap = self.relative_gap(self.survey, &self.u[0], self.sums)

    cdef double worst_breach(self) noexcept nogil:
        """The largest breach of a column's condition, less what rounding alone can explain."""
        cdef double b, g, worst = 0, alpha = self.objective.alpha
        cdef int a, j
        for a in range(self.size):
            j, b = self.which[a], self.values[a]
            g = self.survey.product(j, &self.u[0])
            g -= alpha * (copysign(self.objective.l1[j], b) + self.objective.l2[j] * b)
            worst, self.nonzero[j] = max(worst, fabs(g)), True
        for a in range(self.survey.count):
            j = self.survey.found[a]
            if not self.nonzero[j]:
                worst = max(worst, fabs(self.survey.products[a]) - alpha * self.objective.l1[j])
        for a in range(self.size):
            self.nonzero[self.which[a]] = False
        if self.objective.family == HUBER:
            worst -= self.rounding()
        elif self.objective.family == REDESCENDING:  # no gap would expose runaway coefficients
            worst -= min(self.rounding(), 1e-6 * self.null_gradient)
        return max(worst - 4 * DBL_EPSILON * sqrt(self.sums.square), 0.0)

    cdef double rounding(self) noexcept nogil:
        """The length of the error that the last bits of the coefficients put in the residuals."""
        cdef double total = 0
        cdef int a
        for a in range(self.size):
            total += fabs(self.values[a])
        return 4 * DBL_EPSILON * total

    cdef double relative_gap(self, Survey survey, const double* u, RowSums sums) noexcept nogil:
        cdef double bound, fit, alpha = self.objective.alpha, slack = FEASIBLE * sqrt(sums.square)
        cdef double needed = 1, without_ridge = 1
        cdef int a, j
        for a in range(survey.count):
            j = survey.found[a]
            bound = alpha * self.objective.l1[j]
            if fabs(survey.products[a]) > bound + slack:
                fit = bound / fabs(survey.products[a])
                without_ridge = min(without_ridge, fit)
                if alpha * self.objective.l2[j] == 0:
                    needed = min(needed, fit)
        for a in range(self.size):
            self.products[a] = survey.product(self.which[a], u)
        cdef double primal = sums.pulled_loss + self.objective.penalty(
            &self.which[0], self.size, &self.values[0]
        )
        cdef double gap = min(primal, self.gap_at(needed, survey, sums))
        if without_ridge < needed:
            gap = min(gap, self.gap_at(without_ridge, survey, sums))
        if self.objective.family == QUANTILE:  # at a perfect fit, its loss is all rounding
            gap = max(gap - min(2 * self.rounding(), 1e-10 * self.null_loss), 0.0)
        return gap / max(primal, 1e-6 * self.null_loss, DBL_MIN)

    cdef double gap_at(self, double s, Survey survey, RowSums sums) noexcept nogil:
        """The bound at s times the scanned dual point."""
        cdef double term, ridge, alpha = self.objective.alpha
        cdef double gap = sums.pulled_loss - s * sums.pulled_product
        cdef int a, j
        if self.objective.family == HUBER:
            gap += s * s * sums.square / 2
        for a in range(self.size):
            j = self.which[a]
            term = self.objective.penalty(&j, 1, &self.values[a])
            term -= s * self.products[a] * self.values[a]
            # Without a ridge part the term is negative only within FEASIBLE: that must not help.
            gap += term if alpha * self.objective.l2[j] else fabs(term)
        for a in range(survey.count if self.objective.has_ridge else 0):
            j = survey.found[a]
            term = s * fabs(survey.products[a]) - alpha * self.objective.l1[j]
            ridge = alpha * self.objective.l2[j]
            if term > 0 and ridge > 0:
                gap += term * term / (2 * ridge)
        return max(gap, 0.0)

    cdef int sharpen(self, double tol) except -1 nogil:
        """Project onto the unpenalised columns' constraints, then onto the selected ones' too.

        Scaling alone leaves a gap of the order of the breach; the second projection leaves its
        square, which is the true distance once the selection is right.
        """
        cdef double b, alpha = self.objective.alpha
        cdef int a, j, m = 0
        if not self.verdict.gap > tol:
            return 0
        if self.projection is None:
            with gil:
                self.projection = Projection(self.objective)
                self.second_survey = Survey(self.objective)
                self.constrained, self.targets = ints(self.objective.p), scratch(self.objective.p)
        for a in range(self.survey.count):
            j = self.survey.found[a]
            if alpha * (self.objective.l1[j] + self.objective.l2[j]) == 0:
                self.constrained[m], self.targets[m] = j, 0
                m += self.objective.columns.norm[j] > 0
        if m > self.objective.n:
            m = 0  # more than can be independent: the selected ones must span them
        cdef int free = m
        if free:
            self.try_projection(free)
        for a in range(self.size):
            j, b = self.which[a], self.values[a]
            if not free or alpha * (self.objective.l1[j] + self.objective.l2[j]) > 0:
                self.constrained[m] = j
                self.targets[m] = copysign(self.objective.l1[j], b) + self.objective.l2[j] * b
                self.targets[m] *= alpha
                m += 1
        if m > free and self.verdict.gap > tol:
            self.try_projection(m)
        return 0

    cdef int try_projection(self, int m) except -1 nogil:
        if not self.projection.project(&self.u[0], &self.constrained[0], m, &self.targets[0]):
            return 0
        cdef const double* theta = &self.projection.theta[0]
        cdef RowSums sums = self.sums
        cdef int i
        sums.pulled_product, sums.square = 0, vec.dot(self.objective.n, theta, theta)
        for i in range(self.objective.n):
            sums.pulled_product += theta[i] * clamp(self.r[i], -self.reach[i], self.reach[i])
        if isfinite(sums.square):
            self.second_survey.run(theta, self.objective.alpha)
            self.verdict.gap = min(
                self.verdict.gap, self.relative_gap(self.second_survey, theta, sums)
            )
        return 0

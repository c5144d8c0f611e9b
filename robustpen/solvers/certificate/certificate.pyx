"""The certificate: duality gap and optimality conditions of a point, whoever computed it.

With f_i the loss of row i and P_j the penalty of column j, every vector t gives the bound

    objective(b) - optimum <= sum_i [f_i(r_i) + f_i*(t_i) - t_i r_i]
                            + sum_j [P_j(b_j) + P_j*(z_j't) - b_j z_j't],

where * is the convex conjugate. It is finite if t lies in the loss's box and, for each column
without a ridge part, abs(z_j't) <= alpha l1_j. We take the scores of the residuals (for the check
loss, the solver's dual point) and scale them until they do; if that is not enough, we project them.
This is the Fenchel duality gap, as in Ndiaye, Fercoq, Gramfort and Salmon (2017).
"""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport clamp, ints, scratch, vec

import numpy as np

# A product of a unit column with t counts as on its bound when within this much of t's length.
cdef double FEASIBLE = 1e-11
# The same for a weak direction (see near_collinearity.py), along which the gap is in proportion.
cdef double WEAK_FEASIBLE = 1e-8
# A column that is held at 0 by its sign needs no constraint once its product is this far below 0.
cdef double CLEAR_OF_SIGN = 1e-6
# The error of a product of vectors of length 1 that a few roundings can explain.
cdef double ROUNDING = 4 * DBL_EPSILON
# Violations are relative to the penalty, but to no less than this share of the null fit's gradient,
# so that alpha = 0 has a unit. It is a tenth of where the default grid ends.
cdef double LEAST_GRADIENT_SHARE = 1e-4
# The gap is relative to the objective, but to no less than this share of the null fit's loss: a
# perfect fit has an objective of 0.
cdef double LEAST_LOSS_SHARE = 1e-6

cdef enum:
    TILE_COLUMNS = 4  # a block of rows of so many stays in the first-level cache


cdef class SumsCertificate:
    """Judges a point by its sums over the rows and its columns' products with a dual point.

    ``null_loss`` and ``null_gradient`` set its floors, and ``least_factor`` is what turns alpha
    into the least bound on a gradient.
    """

    def __init__(self, RowLoss loss, ColumnPenalty penalty):
        cdef int p = penalty.l1.shape[0]
        self.loss, self.penalty, self.least_factor = loss, penalty, 1
        self.which, self.values, self.products = ints(p), scratch(p), scratch(p)

    def from_sums(self, double alpha, const double[::1] coef, const double[::1] gradient,
                  RowSums sums, weak):
        """Return the objective, gap and violation of dense ``coef``, and whether the gap can close.

        ``weak`` says whether the unpenalised columns, and all, span some direction only just.
        """
        cdef const int[::1] every = np.arange(len(coef), dtype=np.intc)
        cdef Entries found = Entries(len(coef), &every[0], &gradient[0])
        self.alpha, self.sums, self.size = alpha, sums, 0
        cdef bint finite = True
        cdef int j
        for j in range(found.size):
            finite = finite and isfinite(gradient[j])
            if coef[j]:
                self.which[self.size], self.values[self.size] = j, coef[j]
                self.products[self.size] = gradient[j]
                self.size += 1
        # No projection can remove what rounding has put in the gradient.
        self.extra_slack = self.loss.gradient_error(self.rounding(), self.null_gradient)
        has_dual_point = not weak[self.frees_all()]
        if self.set_objective() and finite:
            self.set_figures(found, has_dual_point)
        return self.optimality.objective, self.optimality.gap, self.optimality.kkt, has_dual_point

    cdef bint set_objective(self) noexcept nogil:
        """Return whether it is a number: the comparisons that follow would pass over a NaN."""
        cdef double penalty = self.alpha * self.penalty.value(self.point())
        self.optimality = Optimality(self.sums.loss + penalty, NAN, NAN)
        return isfinite(self.sums.clipped_loss + self.sums.square + penalty)

    cdef void set_figures(self, Entries found, bint has_dual_point) noexcept nogil:
        self.optimality.kkt = self.worst_violation(found)
        if self.loss.has_gap and has_dual_point:
            self.optimality.gap = self.relative_gap(found, self.sums)
        elif self.loss.has_gap:
            self.optimality.gap = self.gap_at(0, found, self.sums)  # 0 is always feasible

    cdef double unit_at(self, double bound) noexcept nogil:
        return max(min(bound, self.null_gradient), LEAST_GRADIENT_SHARE * self.null_gradient,
                   DBL_MIN)

    cdef Entries point(self) noexcept nogil:
        return Entries(self.size, &self.which[0], &self.values[0])

    cdef double worst_violation(self, Entries found) noexcept nogil:
        """The largest relative violation of a condition, less what rounding alone can explain."""
        cdef double worst = self.penalty.violation(self.alpha, self.point(), &self.products[0],
                                                   found)
        worst -= self.loss.gradient_error(self.rounding(), self.null_gradient)
        worst -= ROUNDING * sqrt(self.sums.square)
        return max(worst, 0.0) / self.unit_at(self.alpha * self.least_factor)

    cdef double rounding(self) noexcept nogil:
        """The length of the error that the last bits of the coefficients put in the residuals."""
        cdef double total = 0
        cdef int a
        for a in range(self.size):
            total += fabs(self.values[a])
        return ROUNDING * total

    cdef double relative_gap(self, Entries found, RowSums sums) noexcept nogil:
        """The gap of the dual point whose products are in ``found``."""
        cdef double alpha = self.alpha, slack = FEASIBLE * sqrt(sums.square) + self.extra_slack
        cdef double needed = self.penalty.dual_norm(alpha, found, slack, True)
        cdef double whole = self.penalty.dual_norm(alpha, found, slack, False)
        cdef double gap = self.gap_at(alpha / needed if needed > 0 else 1, found, sums)
        # Scaling as if there were no ridge part is better where that part is tiny.
        if whole > needed:
            gap = min(gap, self.gap_at(alpha / whole, found, sums))
        return gap

    cdef double gap_at(self, double s, Entries found, RowSums sums) noexcept nogil:
        """The relative gap at s times the dual point.

        The true gap is a bound, but one huge response makes it tiny for any point. With residuals
        clipped it is not fooled by that, but misses a column that could fit the far rows. So it is
        the larger of the two.
        """
        cdef double alpha = self.alpha
        cdef double penalty = alpha * self.penalty.value(self.point())
        cdef double rest = self.loss.conjugate(s, sums) + self.penalty.fenchel_gap(
            alpha, s, self.point(), &self.products[0], found
        )
        cdef double gap = self.relative(sums.clipped_loss - s * sums.clipped_product + rest,
                                        sums.clipped_loss + penalty)
        if sums.clipped_loss < sums.loss < INFINITY:
            gap = max(gap, self.relative(sums.loss - s * sums.product + rest, sums.loss + penalty))
        return gap

    cdef double relative(self, double gap, double primal) noexcept nogil:
        gap = min(primal, gap) - self.loss.gap_error(self.rounding(), self.null_loss)
        return max(gap, 0.0) / max(primal, LEAST_LOSS_SHARE * self.null_loss, DBL_MIN)

    cdef bint frees_all(self) noexcept nogil:
        """Whether alpha is so small that every column's bound is lost in the slack."""
        return self.alpha * self.least_factor <= FEASIBLE * sqrt(self.sums.square)


cdef class Certificate(SumsCertificate):
    """Checks points of one objective, on its rows.

    ``weak_directions(of_all)`` returns, as orthonormal rows, the directions that the unpenalised
    columns, or all, span only just.
    """

    def __init__(self, Objective objective):
        cdef int i, n = objective.n
        SumsCertificate.__init__(self, objective.loss, objective.penalty)
        self.objective, self.full_scan = objective, FullKKTScan(objective)
        self.weak, self.r, self.u = np.empty((0, n)), scratch(n), scratch(n)
        # Clipping a residual at this distance leaves its score as it was.
        self.limit = scratch(n)
        for i in range(n):
            self.limit[i] = max(objective.clip_distance(i), objective.loss.linear_beyond(i))

    def scores(self, coef, const double[::1] dual):
        """Return the score of each row at dense ``coef``, and the loss with outliers clipped."""
        cdef const int[::1] which = np.append(np.flatnonzero(coef), 0).astype(np.intc)
        cdef const double[::1] values = coef[np.asarray(which)]
        self.value(&which[0], which.shape[0] - 1, &values[0], &dual[0])
        return np.array(self.u[:self.objective.n]), self.sums.clipped_loss

    cdef double gradient_unit(self) noexcept nogil:
        """The least bound on a penalised column, kept within range of the null fit's gradient."""
        return self.unit_at(self.objective.alpha * self.least_factor)

    cdef int add_rows(
        self, int first, int n, const double* r, const double* dual, double* u, RowSums* sums
    ) except -1 nogil:
        return self.loss.add_rows(first, n, r, &self.limit[first], dual, u, sums)

    cdef double value(
        self, const int* which, int m, const double* coef, const double* dual
    ) except? -1 nogil:
        self.objective.residual(which, m, coef, &self.r[0])
        self.sums = RowSums(0, 0, 0, 0, 0)
        self.add_rows(0, self.objective.n, &self.r[0], dual, &self.u[0], &self.sums)
        return self.sums.loss + self.objective.penalty_value(which, m, coef)

    cdef void load(self, const int* which, int m, const double* coef) noexcept nogil:
        memcpy(&self.which[0], which, m * sizeof(int))
        memcpy(&self.values[0], coef, m * sizeof(double))
        self.size = m

    cdef int check(self, const double* dual) except -1 nogil:
        if self.loss.has_kink and self.objective.columns.block_rows < self.objective.n and (
            2 * self.size > self.objective.p and not self.full_scan.is_tracked
        ):
            self.measure_by_blocks(dual)
        else:
            self.value(&self.which[0], self.size, &self.values[0], dual)
            self.full_scan.run(&self.u[0], self.objective.alpha)
        return self.judge(&self.u[0])

    cdef int measure_by_blocks(self, const double* dual) except -1 nogil:
        """The dual point needs no residuals, so each tile is read once, for them and for it."""
        cdef double* products = &self.full_scan.estimates[0]
        cdef double* coef = &self.products[0]
        cdef int tile[TILE_COLUMNS]
        cdef int a, j, m, height, top = 0, n = self.objective.n, p = self.objective.p
        memset(products, 0, p * sizeof(double))
        memset(coef, 0, p * sizeof(double))
        for a in range(self.size):
            coef[self.which[a]] = self.values[a]
        memcpy(&self.r[0], &self.objective.y[0], n * sizeof(double))
        vec.clip(n, dual, &self.loss.lo[0], &self.loss.hi[0], &self.u[0])
        while top < n:
            height, j = min(self.objective.columns.block_rows, n - top), 0
            while j < p:
                m = min(<int>TILE_COLUMNS, p - j)
                for a in range(m):
                    tile[a] = j + a
                self.objective.columns.accumulate_rows(tile, m, coef + j, -1, top, height,
                                                       &self.r[top])
                self.objective.columns.multiply_rows(tile, m, &self.u[top], top, height,
                                                     products + j)
                j += m
            top += height
        self.sums = RowSums(0, 0, 0, 0, 0)
        self.add_rows(0, n, &self.r[0], dual, &self.u[0], &self.sums)
        self.full_scan.adopt(products, self.objective.alpha)
        return self.objective.tick(<double>n * p)

    cdef void read_products(self, FullKKTScan full_scan, const double* u) noexcept nogil:
        """Set ``products`` to those of the nonzero columns with the scanned u."""
        cdef int a
        for a in range(self.size):
            self.products[a] = full_scan.product(self.which[a], u)

    cdef int judge(self, const double* u) except -1 nogil:
        self.alpha = self.objective.alpha
        if not self.set_objective():
            return 0
        self.read_products(self.full_scan, u)
        if self.loss.has_gap:
            self.load_weak()
        # Without the scores there is no telling whether they are clear of the weak directions.
        self.set_figures(self.full_scan.entries(), not self.weak.shape[0] or (
            u != NULL and self.is_clear_of_weak(u, self.sums.square)))
        return 0

    cdef int load_weak(self) except -1 nogil:
        cdef int kind = 1 + self.frees_all()
        if kind != self.weak_kind and self.weak_directions is not None:
            with gil:
                self.weak, self.weak_kind = self.weak_directions(kind == 2), kind
        return 0

    cdef bint is_clear_of_weak(self, const double* u, double square) noexcept nogil:
        cdef int d
        for d in range(self.weak.shape[0]):
            if vec.dot(self.objective.n, &self.weak[d, 0], u)**2 > WEAK_FEASIBLE**2 * square:
                return False
        return True

    cdef int sharpen(self, double tol) except -1 nogil:
        """Project onto the unpenalised columns' constraints, then onto the selected ones' too.

        Scaling alone leaves a gap of the order of the violation; the second projection leaves its
        square, which is the true distance once the selection is right.
        """
        cdef double alpha = self.objective.alpha, clear = CLEAR_OF_SIGN * sqrt(self.sums.square)
        cdef int a, j, m = 0
        if not self.optimality.gap > tol:
            return 0
        if self.projection is None:
            with gil:
                self.projection = Projection(self.objective)
                self.projected_scan = FullKKTScan(self.objective)
                self.constrained, self.targets = ints(self.objective.p), scratch(self.objective.p)
        for a in range(self.full_scan.count):
            j = self.full_scan.found[a]
            if self.penalty.positive[j] and self.full_scan.products[a] < -clear:
                continue
            if alpha == 0 or self.penalty.is_unpenalised(j):
                self.constrained[m], self.targets[m] = j, 0
                m += self.objective.usable[j]
        if m > self.objective.n:
            m = 0  # more than can be independent: the selected ones must span them
        cdef int free = m
        if free:
            self.try_projection(free)
        self.penalty.gradient(self.point(), &self.products[0])
        for a in range(self.size):
            j = self.which[a]
            if not free or (alpha > 0 and not self.penalty.is_unpenalised(j)):
                self.constrained[m], self.targets[m] = j, alpha * self.products[a]
                m += 1
        if m > free and self.optimality.gap > tol:
            self.try_projection(m)
        return 0

    cdef int try_projection(self, int m) except -1 nogil:
        if not self.projection.project(&self.u[0], &self.constrained[0], m, &self.targets[0],
                                       self.weak):
            return 0
        cdef const double* theta = &self.projection.theta[0]
        cdef RowSums sums = self.sums
        cdef int i, n = self.objective.n
        sums.product, sums.square = vec.dot(n, theta, &self.r[0]), vec.dot(n, theta, theta)
        sums.clipped_product = 0
        for i in range(n):
            sums.clipped_product += theta[i] * clamp(self.r[i], -self.limit[i], self.limit[i])
        if isfinite(sums.square):
            self.projected_scan.run(theta, self.objective.alpha)
            self.read_products(self.projected_scan, theta)
            self.optimality.gap = min(self.optimality.gap,
                                      self.relative_gap(self.projected_scan.entries(), sums))
        return 0

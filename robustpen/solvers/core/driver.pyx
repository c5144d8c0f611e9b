"""The path driver: warm starts, screening, the check of all columns and the certificate."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from robustpen.solvers.core.batch cimport BATCH_SIZE, Batch
from robustpen.solvers.core.certificate cimport Certificate
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.rows cimport Rows
from robustpen.solvers.core.screening cimport Screening
from robustpen.solvers.core.solver cimport Solver

import numpy as np

# What `run` reports for each alpha, in the order of the table's rows.
REPORTED = ("objective", "dual_gap", "kkt_violation", "converged", "n_iter", "n_violations")


cdef class Driver:
    """Takes one solver down a grid of alphas.

    ``needs_gap`` and ``needs_kkt`` say which figures of the certificate must be within ``tol``.
    """

    cdef Solver solver
    cdef Objective objective
    cdef Certificate certificate
    cdef Screening screening
    cdef Batch batch
    cdef double tol
    cdef bint needs_gap, needs_kkt
    # The solver holds the solution for every alpha from here up; infinite once it has moved.
    cdef double solved_from
    cdef double[::1] base_l1
    cdef Rows attempts
    cdef int violations
    # The arguments and results of the present run.
    cdef const double[::1] alphas
    cdef const long long[::1] max_iter
    cdef Rows factors, rivals, points
    cdef int factor_row
    cdef double[:, ::1] table

    def __init__(self, Solver solver, Certificate certificate, screening, double tol,
                 bint needs_gap, bint needs_kkt):
        self.solver, self.certificate, self.objective = solver, certificate, solver.objective
        self.tol, self.needs_gap, self.needs_kkt = tol, needs_gap, needs_kkt
        self.screening = Screening(self.objective, "none" if solver.sees_all else screening)
        self.base_l1, self.attempts = np.array(self.objective.l1), Rows(most=2)
        self.factor_row = -1
        if solver.sees_all:
            self.batch = Batch(certificate)

    def start(self, point, dual, double alpha, bint solves_above):
        """Begin at ``point``, one sparse row that is about right for ``alpha``.

        With ``solves_above`` it is the solution for that alpha and every larger one.
        """
        cdef Rows rows = Rows(point)
        if dual is not None:
            np.asarray(self.solver.dual)[:] = dual
        self.objective.alpha = alpha
        self.solved_from = alpha if solves_above else INFINITY
        with nogil:
            self.solver.start_from(rows.which(0), rows.length(0), rows.coef(0))
            self.check()
            self.screening.observe(self.certificate.survey, alpha, False)

    def run(self, alphas, max_iter, int most_selected, int at_least, factors=None, rivals=None):
        """Solve at each alpha; return the coefficients as sparse rows, and the table of REPORTED.

        The run ends after the first point beyond the first ``at_least`` that has more than
        ``most_selected`` slopes. Row k of ``factors`` multiplies some l1 at alpha k. Row k of
        ``rivals``, unless empty, is a start to take there if its objective is lower.
        """
        cdef int k = 0, count = len(alphas)
        self.alphas, self.max_iter, self.points = alphas, max_iter, Rows(most=count)
        self.factors = None if factors is None else Rows(factors)
        self.rivals = None if rivals is None else Rows(rivals)
        self.table = np.zeros((len(REPORTED), count))
        cdef bint batched = self.batch is not None and count > 3
        with nogil:
            while k < count and not (k >= at_least and self.selected(k - 1) > most_selected):
                if batched:
                    batched = self.solve_batch(k, min(count - k, <int>BATCH_SIZE), most_selected)
                else:
                    self.solve_certified(k)
                k = self.points.count
            self.set_factors(-1)
        return self.points.export(), np.asarray(self.table)[:, :k]

    cdef int selected(self, int k) noexcept nogil:
        cdef int a, count = 0
        for a in range(self.points.length(k)):
            count += self.points.which(k)[a] != 0
        return count

    cdef void set_factors(self, int k) noexcept nogil:
        cdef int a, j
        if self.factor_row >= 0:
            for a in range(self.factors.length(self.factor_row)):
                j = self.factors.which(self.factor_row)[a]
                self.objective.l1[j] = self.base_l1[j]
        self.factor_row = -1 if self.factors is None else k
        if self.factor_row >= 0:
            for a in range(self.factors.length(k)):
                self.objective.l1[self.factors.which(k)[a]] *= self.factors.coef(k)[a]

    cdef void go_to(self, int k) noexcept nogil:
        self.objective.alpha = self.alphas[k]
        self.set_factors(k)
        # Without a gap the method converges linearly, and each digit costs. The last alpha, which
        # is the only one of a single fit, is worth another.
        self.solver.tol = self.tol
        if not self.needs_gap and k == self.alphas.shape[0] - 1:
            self.solver.tol /= 50
        # Small penalty factors make alpha far larger than any gradient.
        self.solver.gradient_unit = min(self.certificate.gradient_unit(),
                                        self.certificate.null_gradient)
        self.solver.max_iter = <long>self.max_iter[k]
        self.solver.iterations = self.solver.attempt = self.violations = 0

    cdef void read_solver(self) noexcept nogil:
        self.certificate.size = self.solver.nonzeros(
            &self.certificate.which[0], &self.certificate.values[0]
        )

    cdef int save(self, Rows rows) except -1 nogil:
        return rows.append(&self.certificate.which[0], self.certificate.size,
                           &self.certificate.values[0])

    cdef int check(self) except -1 nogil:
        self.read_solver()
        return self.certificate.check(&self.solver.dual[0])

    cdef bint passes(self) noexcept nogil:
        return ((not self.needs_gap or self.certificate.verdict.gap <= self.tol)
                and (not self.needs_kkt or self.certificate.verdict.kkt <= self.tol))

    cdef void report(self, int k) noexcept nogil:
        self.table[0, k] = self.certificate.verdict.objective
        self.table[1, k] = self.certificate.verdict.gap
        self.table[2, k] = self.certificate.verdict.kkt
        self.table[3, k] = self.passes()

    cdef void screen(self) noexcept nogil:
        cdef int a
        self.read_solver()
        self.screening.choose(self.solver.working)
        for a in range(self.certificate.size):
            self.solver.working.add(self.certificate.which[a])

    cdef int solve_certified(self, int k) except -1 nogil:
        self.go_to(k)
        if self.objective.alpha >= self.solved_from:
            self.check()
            self.certificate.sharpen(self.tol)
        if self.objective.alpha < self.solved_from or not self.passes():
            if self.rivals is not None and self.rivals.length(k):
                self.take_if_lower(self.rivals, k)
            self.solve_until_accepted()
            self.solved_from = INFINITY
        self.screening.observe(self.certificate.survey,
                               min(self.objective.alpha, self.solved_from), True)
        self.report(k)
        self.table[4, k], self.table[5, k] = self.solver.iterations, self.violations
        return self.save(self.points)

    cdef int solve_until_accepted(self) except -1 nogil:
        cdef double lowest = INFINITY
        cdef long before
        cdef int added
        self.screen()
        # Row 0 of `attempts` is the start, row 1 the best point that the certificate refused.
        self.attempts.count = 0
        self.save(self.attempts)
        while True:
            before = self.solver.iterations
            self.solver.solve()
            self.check()
            if self.passes():
                return 0
            added = self.add_violators()
            if not added or self.solver.iterations >= self.solver.max_iter:
                self.certificate.sharpen(self.tol)
                if self.passes():
                    return 0
                self.solver.attempt += 1
                # An attempt counts as an iteration, so that max_iter always ends this loop.
                self.solver.iterations = min(max(self.solver.iterations, before + 1),
                                             self.solver.max_iter)
            if self.certificate.verdict.objective < lowest:
                lowest, self.attempts.count = self.certificate.verdict.objective, 1
                self.save(self.attempts)
            if self.solver.iterations >= self.solver.max_iter or not (
                added or self.solver.can_improve()
            ):
                return self.fall_back()

    cdef int add_violators(self) except -1 nogil:
        cdef int a, j, added = 0
        for a in range(self.certificate.survey.count):
            j = self.certificate.survey.found[a]
            if fabs(self.certificate.survey.products[a]) > (
                self.objective.alpha * self.objective.l1[j]
            ):
                added += self.solver.working.add(j)
        self.violations += added
        return added

    cdef int fall_back(self) except -1 nogil:
        """Leave the solver at the best point seen, with that point's certificate."""
        cdef int row
        if not self.certificate.sums.square < INFINITY:
            memset(&self.solver.dual[0], 0, self.objective.n * sizeof(double))
        for row in range(self.attempts.count):
            self.take_if_lower(self.attempts, row)
        self.check()
        return self.certificate.sharpen(self.tol)

    cdef int take_if_lower(self, Rows rows, int row) except -1 nogil:
        cdef const double* dual = &self.solver.dual[0]
        self.read_solver()
        cdef double here = self.certificate.value(
            &self.certificate.which[0], self.certificate.size, &self.certificate.values[0], dual
        )
        cdef double there = self.certificate.value(
            rows.which(row), rows.length(row), rows.coef(row), dual
        )
        if here <= there * (1 + 1e-14):
            return 0
        return self.solver.start_from(rows.which(row), rows.length(row), rows.coef(row))

    cdef int solve_batch(self, int first, int count, int most_selected) except -1 nogil:
        """Solve, then certify, many alphas. Keeps those before the first refusal, if any."""
        cdef int k
        for k in range(first, first + count):
            self.go_to(k)
            self.screen()
            if self.objective.alpha < self.solved_from:
                self.solver.solve()
                self.read_solver()
                self.solved_from = INFINITY
            self.table[4, k] = self.solver.iterations
            self.save(self.points)
            if self.selected(k) > most_selected:
                break
        self.batch.measure(self.points, first, self.points.count - first)
        for k in range(first, self.points.count):
            self.go_to(k)
            self.batch.judge(self.points, first, k - first)
            if not self.passes():
                self.points.count = k
                self.solver.start_from(self.points.which(k), self.points.length(k),
                                       self.points.coef(k))
                return False
            self.report(k)
        return True

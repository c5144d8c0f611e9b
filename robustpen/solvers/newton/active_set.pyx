"""The active-set method that the Newton solvers share.

With the signs of the active coefficients fixed, the penalty is smooth. Step along the Newton
direction until the slope turns or a coefficient reaches zero, and drop that column. Near a
stationary point, admit the columns that break their condition most. Stop when there are none.
A group does all this as one column; ``group_curvature.pyx`` says how.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memmove

from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport doubles, ints, scratch, vec
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.newton.system cimport DirectSystem
from robustpen.solvers.newton.precision cimport GRADIENT_ROUNDING

from robustpen.solvers.newton.wide_system import IterativeSystem, KernelSystem

cdef enum:
    DIRECT, KERNEL, ITERATIVE
    LARGEST_MATRIX = 2500  # factoring more takes over a tenth of a second
    SMALL_MATRIX = 500  # and this many, a few thousandths
    # Keeps tiny problems on the direct system.
    KERNEL_MARGIN = 10
    # Newton steps without progress after which only rounding is left.
    PATIENCE = 3
    # Admit this many columns at once, and one more for as many active ones. A larger group is
    # mostly dropped again.
    NEWCOMERS = 4

# Keeps a step finite even along a line on which the objective is flat.
cdef double LONGEST_STEP = 1e6

SYSTEMS = (DirectSystem, KernelSystem, IterativeSystem)
# The solver aims this far inside the certificate's tolerance, and as far again once refused.
cdef double SAFETY = 1e-3
# A gradient this small beside the scores is a tenth of the slack that the duality gap allows.
cdef double EXACT_GRADIENT = 1e-12
# Look for new columns once the gradient has fallen by this factor: sooner finds false ones, and
# later polishes a set that is about to change.
cdef double SCAN_REDUCTION = 4.0
# Active columns for each row at which the n x n form is cheaper to build; and, a little lower, to
# keep.
cdef double KERNEL_FROM = 1.5
cdef double KERNEL_UNTIL = 1.2
# With groups the matrix is factored at most steps. Past this many entries for each row, that costs
# more than a few hundred steps of conjugate gradients.
cdef double GROUP_ENTRIES_PER_ROW = 3000.0
# The groups' blocks in the matrix are renewed once they have moved by this share of themselves;
# or at once if alpha has fallen to under the second share.
cdef double MOST_DRIFT = 0.01
cdef double SHORT_FALL = 0.8
# A group that moves by this share of its length is not just being polished.
cdef double REAL_MOVE = 1e-4


cdef class ActiveSet(Solver):
    """``support`` is the active set."""

    def __init__(self, Objective objective):
        Solver.__init__(self, objective)
        self.h, self.kkt_scan = doubles(self.n), KKTScan(objective)
        self.gradient, self.direction = scratch(self.p), scratch(self.p)
        self.values, self.outside = scratch(self.p), ints(self.p)
        self.signs, self.patience, self.most_drift = doubles(self.p), PATIENCE, MOST_DRIFT
        if self.penalty.has_groups:
            self.groups = GroupCurvature(objective, self.support, self.coef, self.signs)
        self.system = DirectSystem(objective, self.support, self.h, self.groups)

    cdef int restart(self) except -1 nogil:
        if self.system_kind == KERNEL:
            self.system_kind = -1  # its kernel is of the old columns
        self.system.stale = True
        return 0

    cdef int solve(self) except -1 nogil:
        cdef double worst, excess, best = INFINITY, scan_below = -1
        cdef int idle = 0, unproductive = 0
        # A violation this small is not worth a column, unless the certificate has objected.
        cdef double slack = SAFETY * self.tol * self.gradient_unit * (SAFETY if self.attempt else 1)
        self.choose_system(self.support.size)
        self.read_start()
        self.system.stale = self.system.stale or self.attempt > 0
        self.gather_values()
        self.prepare()
        while self.iterations < self.max_iter:
            worst = self.refresh_gradient()
            if worst < best / 2:
                best, idle = worst, 0
            if scan_below < 0:
                scan_below = worst / SCAN_REDUCTION
            if not worst > self.target() or idle > self.patience:
                excess = self.admit(max(2 * worst, slack)) if unproductive < PATIENCE else 0
                if not excess:
                    break
                unproductive += 1
                best, idle, scan_below = INFINITY, 0, excess / SCAN_REDUCTION
            elif worst <= scan_below or self.scans_freely:
                # Polishing is wasted on a set that is about to grow.
                scan_below = self.admit(max(worst, slack)) / SCAN_REDUCTION
            idle += 1
            if self.step():
                best, idle, unproductive = INFINITY, 0, 0
        return 0

    cdef void read_start(self) noexcept nogil:
        """Make the active set that of the nonzero coefficients, and of their whole groups."""
        cdef Entries members
        cdef int a, b, j
        if self.groups is not None and self.groups.alpha != self.objective.alpha:
            # The first step moves every group, so after a short fall in alpha the matrix can wait.
            self.groups.drift = INFINITY
            self.system.stale = self.system.stale or not (
                SHORT_FALL * self.groups.alpha < self.objective.alpha < self.groups.alpha
            )
        for a in range(self.support.size - 1, -1, -1):
            self.signs[self.support.items[a]] = 1 if self.coef[self.support.items[a]] > 0 else -1
            if self.coef[self.support.items[a]] == 0:
                self.drop(a)
        if self.groups is None:
            return
        for a in range(self.support.size):
            j = self.support.items[a]
            members = self.penalty.group_of(j)
            for b in range(members.size if self.groups.joins(j) else 0):
                self.system.stale = self.support.add(members.which[b]) or self.system.stale
        self.groups.update()

    cdef bint is_grouped(self, int j) noexcept nogil:
        return self.groups is not None and self.groups.joins(j)

    cdef double target(self) noexcept nogil:
        """The gradient that counts as zero: well inside both tests of the certificate."""
        cdef double wanted = SAFETY * self.tol * self.gradient_unit
        return max(min(wanted, EXACT_GRADIENT * self.score_length),
                   GRADIENT_ROUNDING * self.score_length, SAFETY * SAFETY * wanted,
                   self.roughness * self.gradient_unit)

    cdef void gather_values(self) noexcept nogil:
        cdef int a
        for a in range(self.support.size):
            self.values[a] = self.coef[self.support.items[a]]

    cdef double refresh_gradient(self) noexcept nogil:
        """Set ``gradient`` to minus the objective's, and return its largest entry."""
        cdef double worst = 0
        cdef int a, j
        self.correlate()
        for a in range(self.support.size):
            j = self.support.items[a]
            self.gradient[a] -= self.objective.alpha * (
                self.penalty.l1[j] * self.signs[j] + self.penalty.l2[j] * self.coef[j]
            )
            worst = max(worst, fabs(self.gradient[a]))
        return worst

    cdef double admit(self, double slack) except -1 nogil:
        """Add the worst violators beyond ``slack``; return the largest violation, or 0 if none."""
        cdef double worst = 0, alpha = self.objective.alpha
        cdef int b, j, k = self.support.size, limit = NEWCOMERS + k // NEWCOMERS
        self.find_violators(self.working.without(self.support, &self.outside[0]))
        if self.kkt_scan.count and not self.has_kink(self.kkt_scan.found[self.kkt_scan.count - 1]):
            limit = self.p if alpha > 0 and self.penalty.has_ridge else self.n
        for b in range(self.kkt_scan.count if self.groups is not None else 0):
            self.groups.products[self.kkt_scan.found[b]] = self.kkt_scan.products[b]
        self.choose_system(k + self.kkt_scan.keep_worst(alpha, slack, limit))
        for b in range(self.kkt_scan.count):
            j = self.kkt_scan.found[b]
            if not self.is_grouped(j):
                worst = max(worst, self.admit_column(j, self.kkt_scan.products[b], b == 0))
            elif not self.support.holds[j] and self.groups.products[j] < INFINITY:
                worst = max(worst, self.admit_group(j, b == 0))
            self.set_changed = True
        return worst

    cdef double admit_column(self, int j, double product, bint is_first) except -1 nogil:
        cdef double violation = fabs(product) - self.objective.alpha * self.penalty.l1[j]
        cdef int k = self.support.size
        self.support.add(j)
        self.signs[j] = 1 if product > 0 else -1
        self.gradient[k] = self.signs[j] * violation
        # One dependent column can replace another; more would only make the step ambiguous.
        if not self.system.grow() and not is_first:
            self.drop(k)
        return violation

    cdef double admit_group(self, int j, bint is_first) except -1 nogil:
        cdef Entries members = self.penalty.group_of(j)
        cdef double violation = 0, excess = self.groups.enter(j) - self.objective.alpha
        cdef bint independent = True
        cdef int a, k = self.support.size
        for a in range(members.size):
            j = members.which[a]
            self.support.add(j)
            self.gradient[k + a] = excess * self.penalty.l1[j] * self.signs[j]
            violation = max(violation, fabs(self.gradient[k + a]))
            independent = self.system.grow() and independent
            self.groups.products[j] = INFINITY  # marks the group as tried
        while not (independent or is_first) and self.support.size > k:
            self.drop(self.support.size - 1)
        return violation

    cdef int choose_system(self, int size) except -1 nogil:
        cdef int kind = DIRECT
        cdef bint ridge = self.penalty.has_ridge and self.objective.alpha > 0
        cdef double ratio = KERNEL_UNTIL if self.system_kind == KERNEL else KERNEL_FROM
        if self.groups is not None:
            if size > max(sqrt(GROUP_ENTRIES_PER_ROW * self.n), <double>SMALL_MATRIX):
                kind = ITERATIVE
        elif ridge and size > ratio * self.n + KERNEL_MARGIN:
            kind = KERNEL
        if (self.n if kind == KERNEL else size) > LARGEST_MATRIX:
            kind = ITERATIVE
        if kind != self.system_kind:
            with gil:
                self.system = SYSTEMS[kind](self.objective, self.support, self.h, self.groups)
            self.system_kind = kind
        return 0

    cdef void drop(self, int a) noexcept nogil:
        cdef size_t tail = (self.support.size - a - 1) * sizeof(double)
        self.system.shrink(a)
        self.coef[self.support.items[a]] = 0
        self.support.remove_at(a)
        memmove(&self.gradient[a], &self.gradient[a + 1], tail)
        self.set_changed = True

    cdef bint has_kink(self, int j) noexcept nogil:
        return self.objective.alpha * self.penalty.l1[j] > 0 or self.penalty.positive[j]

    cdef int find_direction(self) except -1 nogil:
        memcpy(&self.direction[0], &self.gradient[0], self.support.size * sizeof(double))
        cdef double noise = min(self.target(), EXACT_GRADIENT * self.score_length)
        self.system.solve(&self.direction[0], noise)
        if not vec.dot(self.support.size, &self.gradient[0], &self.direction[0]) > 0:
            # Between nearly equal columns, what was taken for noise can decide the direction.
            memcpy(&self.direction[0], &self.gradient[0], self.support.size * sizeof(double))
            self.system.solve(&self.direction[0], 0)
        return 0

    cdef int settle_direction(self) except -1 nogil:
        """Find the direction. A newcomer that it would push the wrong way leaves again."""
        cdef int a, j, k = -1
        while k != self.support.size:
            k = self.support.size
            self.find_direction()
            if self.groups is not None:
                self.groups.measure(&self.direction[0])
            for a in range(k - 1, -1, -1):
                j = self.support.items[a]
                if self.coef[j] == 0 and (
                    self.groups.turns_back(j) if self.is_grouped(j)
                    else self.signs[j] * self.direction[a] < 0 and self.has_kink(j)
                ):
                    self.drop(a)
            self.objective.tick(k * (k + 2 * self.columns.column_cost) + 10 * self.n)
        return 0

    cdef Line follow_direction(self, int* blocking) noexcept nogil:
        """Describe the penalty along the direction, and name the column that first reaches zero."""
        cdef int a, j, k = self.support.size
        cdef Line line = Line(vec.dot(k, &self.gradient[0], &self.direction[0]), 0, LONGEST_STEP)
        cdef double d, reach
        for a in range(k):
            j, d = self.support.items[a], self.direction[a]
            if self.signs[j] * (self.coef[j] + line.reach * d) < 0 and self.signs[j] * d < 0 and (
                self.has_kink(j) and not self.is_grouped(j)
            ):
                line.reach, blocking[0] = -self.coef[j] / d, j
        if self.groups is not None:
            reach, line = line.reach, self.groups.shape(&self.gradient[0], &self.direction[0], line)
            line.descent = vec.dot(k, &self.gradient[0], &self.direction[0])
            if line.reach < reach:
                blocking[0] = -1
        for a in range(k if self.penalty.has_ridge else 0):
            d = self.direction[a]
            line.ridge += self.objective.alpha * self.penalty.l2[self.support.items[a]] * d * d
        return line

    cdef int step(self) except -1 nogil:
        """Take one step, and return whether it made real progress."""
        cdef double move, t = 0
        cdef int a, j, blocking = -1
        self.iterations += 1
        self.settle_direction()
        cdef Line line = self.follow_direction(&blocking)
        if not 0 < line.descent < INFINITY:
            self.system.stale = True
            return False
        cdef bint was_zero, progress = self.advance(line, &t)
        self.set_changed = False
        if self.groups is not None:
            move = self.groups.largest_move(t)
            self.groups.drift += move
            self.system.stale = self.system.stale or self.groups.drift > self.most_drift
            progress = progress or move > REAL_MOVE
        for a in range(self.support.size - 1, -1, -1):
            j = self.support.items[a]
            was_zero = self.coef[j] == 0
            self.coef[j] += t * self.direction[a]
            if self.groups.ends_at_zero(j, t) if self.is_grouped(j) else self.has_kink(j) and (
                self.signs[j] * self.coef[j] <= 0 or (j == blocking and t == line.reach)
            ):
                self.drop(a)
            progress = progress or was_zero != (self.coef[j] == 0)
        if self.groups is not None:
            self.groups.update()
        return progress

    cdef int prepare(self) except -1 nogil:
        return not_implemented("ActiveSet.prepare")

    cdef void correlate(self) noexcept nogil:
        not_implemented("ActiveSet.correlate")

    cdef int find_violators(self, int count) except -1 nogil:
        return not_implemented("ActiveSet.find_violators")

    cdef int advance(self, Line line, double* t) except -1 nogil:
        return not_implemented("ActiveSet.advance")

"""The elastic net on a subset of the rows, cheap enough to be set up thousands of times.

The working columns are copied on those rows alone and centred there, so the other rows cannot harm
its precision. Coordinate descent finds the signs, and Newton steps finish where it is slow. Nothing
here is certified: it ranks subsets, and the default solver then fits the best.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport heap_pop, heapify, ints, scratch, shorts, vec

import numpy as np

from robustpen.parallel.cancellation import raise_if_cancelled

# A descent ends when no coordinate gains this share of the objective: subsets that differ by less
# are as good as each other.
cdef double GAIN = 1e-7
# A column that keeps under this share of its square when centred is constant but for rounding.
cdef double CONSTANT = 1e-24
# This share of the diagonal makes a singular Gram matrix definite.
cdef double JITTER = 1e-11
# A product counts as over its bound from this share of it, plus this share of the residuals.
cdef double OVER_BOUND = 1e-5
cdef double ROUNDING = 1e-13
# A column under this share of its bound seldom enters before the next look at all columns.
cdef double NEAR_SHARE = 0.5
# The 16-bit products serve if their error is under this share of the least bound.
cdef double SKETCH_ERROR = 0.2
# Multiply-adds between two looks for Ctrl-C, and what any step counts as.
cdef double WORK_BETWEEN_CHECKS = 5e7
cdef double LEAST_WORK = 1000

cdef enum:
    NEAR_COLUMNS = 400  # reading this many costs about as much as a descent
    FEWEST_ADDED = 12  # a scan may add this many columns, or double the working set
    SPARE_COLUMNS = 200  # a lasso has fewer columns than rows, and a ridge part gets these more
    COLUMNS_PER_SWEEP = 6  # a Newton step costs a sweep for about this many columns
    MOST_ROUNDS = 12  # of sweeps and a Newton step: a guard, as two or three are usual


cdef class SubsetLasso:
    """Minimises the weighted mean of r² / 2 on the kept rows, plus alpha times the penalty."""

    def __init__(self, Columns columns, const double[::1] y, const double[::1] w):
        """``w`` weighs the rows' losses. Those of ``columns`` hold the variance weights too."""
        self.w = w
        self.columns, self.y, self.n, self.p = columns, y, columns.n, columns.p
        cdef int n = self.n, p = self.p
        self.most = min(p, n + <int>SPARE_COLUMNS)
        self.which, self.active, self.items, self.near = ints(p), ints(p), ints(max(n, p)), ints(p)
        self.coef, self.means, self.squares = scratch(p), scratch(p), scratch(p)
        self.gradient, self.step, self.products = scratch(p), scratch(p), scratch(p)
        self.keys, self.spare = scratch(max(n, p)), scratch(max(n, p))
        self.kept, self.root, self.ones = scratch(n), scratch(n), scratch(n)
        self.r, self.u, self.rows, self.rounded = scratch(n), scratch(n), ints(n), shorts(n + 32)
        self.holds, self.block, self.cholesky = np.zeros(p, np.uint8), scratch(0), Cholesky()
        np.asarray(self.near)[:p - 1] = np.arange(1, p)
        self.n_near, self.ld = p - 1, (n + 7) // 8 * 8

    def set_penalty(self, l1, l2):
        """Take the factors of abs(b) and of b² / 2 for each slope b, in the data's units."""
        norms = self.columns.norms
        usable = norms > 0
        inverse = np.divide(1, norms, out=np.zeros(self.p), where=usable)
        factors = np.where(usable, np.append(0, l1) * inverse, 1.0)
        self.l1, self.l2 = factors, np.append(0, l2) * inverse * inverse
        self.least_l1 = np.min(factors, where=factors > 0, initial=np.inf)

    cdef int tick(self, double work) except -1 nogil:
        self.work += work + LEAST_WORK
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                raise_if_cancelled()
                PyErr_CheckSignals()
        return 0

    cdef void clear(self) noexcept nogil:
        cdef int a
        for a in range(self.size):
            self.holds[self.which[a]] = False
        self.size, self.intercept = 0, 0

    cdef double penalty(self) noexcept nogil:
        cdef double b, total = 0
        cdef int a
        for a in range(self.size):
            b = fabs(self.coef[a])
            total += b * (self.l1[self.which[a]] + self.l2[self.which[a]] * b / 2)
        return self.alpha * total

    cdef int solve(self, int rounds) except -1 nogil:
        cdef int a, solved = 0
        self.load_rows()
        for a in range(rounds):
            if not self.add_violators() and a:
                solved = 1
                break
            self.descend()
        self.intercept = self.y_mean - vec.dot(self.size, &self.means[0], &self.coef[0])
        self.intercept *= self.ones_unit
        return solved

    cdef double* column(self, int a) noexcept nogil:
        return &self.block[<Py_ssize_t>self.ld * a]

    cdef int load_rows(self) except -1 nogil:
        """Copy the kept rows of y and of the columns that have a coefficient."""
        cdef int a, b, i, before = self.size
        cdef double weight = vec.dot(self.n, &self.kept[0], &self.w[0])
        cdef double whole = 1 / sqrt(weight)
        # What gives the column of ones a length of 1 on the kept rows.
        self.ones_unit = sqrt(weight / vec.dot(self.n, &self.kept[0], &self.columns.w[0]))
        self.height = 0
        for i in range(self.n):
            if self.kept[i] > 0:
                b = self.height
                self.rows[b] = i
                self.root[b] = whole if self.kept[i] == 1 else whole * sqrt(self.kept[i])
                self.ones[b] = self.columns.intercept * self.root[b] * self.columns.root_w[i]
                self.ones[b] *= self.ones_unit
                self.r[b] = self.root[b] * self.y[i]
                self.height += 1
        self.y_mean = vec.dot(self.height, &self.ones[0], &self.r[0])
        vec.axpy(self.height, -self.y_mean, &self.ones[0], &self.r[0])
        self.size = 0
        for a in range(before):
            self.holds[self.which[a]] = False
            if self.coef[a] != 0:
                self.which[self.size], self.coef[self.size] = self.which[a], self.coef[a]
                self.load_column(self.size)
        return 0

    cdef int load_column(self, int a) except -1 nogil:
        """Append column which[a] to the working set, and take its part off the residuals."""
        cdef int b
        cdef Py_ssize_t used = <Py_ssize_t>self.ld * a
        if used + self.ld > self.block.shape[0]:
            with gil:
                larger = scratch(<Py_ssize_t>self.ld * min(2 * a + 32, self.p))
                if a:
                    memcpy(&larger[0], &self.block[0], used * sizeof(double))
                self.block = larger
        cdef double* x = self.column(a)
        cdef const double* z = self.columns.column(self.which[a], &self.spare[0])
        cdef const double* root = &self.root[0]
        cdef const int* rows = &self.rows[0]
        for b in range(self.height):
            x[b] = root[b] * z[rows[b]]
        self.means[a] = vec.dot(self.height, &self.ones[0], x)
        vec.axpy(self.height, -self.means[a], &self.ones[0], x)
        self.squares[a] = vec.dot(self.height, x, x)
        if self.squares[a] <= CONSTANT * self.means[a] * self.means[a]:
            self.squares[a] = self.coef[a] = 0
        if self.coef[a] != 0:
            vec.axpy(self.height, -self.coef[a], x, &self.r[0])
        self.holds[self.which[a]], self.size = True, a + 1
        return self.tick(4.0 * self.height)

    cdef int add_violators(self) except -1 nogil:
        """Add the near columns that are furthest over their bound, and return how many."""
        cdef int a, j, count = 0
        cdef double noise = ROUNDING * sqrt(vec.dot(self.height, &self.r[0], &self.r[0]))
        if self.size == self.p - 1:
            return 0
        memset(&self.u[0], 0, self.n * sizeof(double))
        for a in range(self.height):
            self.u[self.rows[a]] = self.root[a] * self.r[a]
        if self.stale and self.p > 2 * NEAR_COLUMNS:
            self.choose_near()
        cdef double bound, error = self.columns.estimate(&self.near[0], self.n_near, &self.u[0],
                                                         &self.products[0], &self.rounded[0])
        for a in range(self.n_near):
            j = self.near[a]
            bound = self.alpha * self.l1[j] * (1 + OVER_BOUND) + noise
            if fabs(self.products[a]) + error > bound and not self.holds[j]:
                if error:
                    self.columns.multiply(&j, 1, &self.u[0], &self.products[a])
                self.keys[count] = -fabs(self.products[a]) / (self.l1[j] + ROUNDING)
                self.items[count] = j
                count += fabs(self.products[a]) > bound
        self.crowded |= count > 0 and self.size >= self.most
        count = self.keep_largest(
            count, min(max(self.size, <int>FEWEST_ADDED), self.most - self.size)
        )
        for a in range(count):
            self.which[self.size], self.coef[self.size] = self.items[a], 0
            self.load_column(self.size)
        self.tick(self.n_near * self.columns.column_cost)
        return count

    cdef int choose_near(self) except -1 nogil:
        """Look at all columns, and list those that are nearest to entering."""
        cdef double* g = &self.products[0]
        cdef int a, j, count
        cdef double error = self.columns.estimate(NULL, self.p, &self.u[0], g, &self.rounded[0])
        if error > SKETCH_ERROR * self.alpha * self.least_l1:
            self.columns.multiply(NULL, self.p, &self.u[0], g)
        count = vec.select_above(self.p, g, &self.l1[0], NEAR_SHARE * self.alpha, 0, &self.items[0])
        for a in range(count):
            j = self.items[a]
            self.keys[a] = -fabs(g[j]) / (self.l1[j] + ROUNDING) if j else 0
        count, self.n_near = self.keep_largest(count, <int>NEAR_COLUMNS + 2 * self.size), 0
        for a in range(count):
            if self.items[a]:
                self.near[self.n_near] = self.items[a]
                self.n_near += 1
        self.stale = False
        return self.tick(self.p * self.columns.column_cost)

    cdef int keep_largest(self, int count, int most) noexcept nogil:
        """Move to the front up to ``most`` items with the lowest keys, and return how many."""
        cdef int a
        if count <= most or most <= 0:
            return max(min(count, most), 0)
        heapify(count, &self.keys[0], &self.items[0])
        for a in range(most):
            heap_pop(count - a, &self.keys[0], &self.items[0])
        for a in range(most):
            self.items[a] = self.items[count - most + a]
        return most

    cdef int descend(self) except -1 nogil:
        """Solve on the working columns."""
        cdef double enough
        cdef int _round, _sweep
        for _round in range(MOST_ROUNDS):
            for _sweep in range(1 + self.size // COLUMNS_PER_SWEEP):
                enough = GAIN * (vec.dot(self.height, &self.r[0], &self.r[0]) + self.penalty())
                if self.sweep() <= enough:
                    return 0
                self.tick(2.0 * self.size * self.height)
            self.newton()
        return 0

    cdef double sweep(self) noexcept nogil:
        """Minimise over each coefficient in turn; return twice the largest gain."""
        cdef double pull, change, curvature, gain = 0
        cdef int a, j
        for a in range(self.size):
            if self.squares[a] == 0:
                continue
            j = self.which[a]
            curvature = self.squares[a] + self.alpha * self.l2[j]
            pull = vec.dot(self.height, self.column(a), &self.r[0]) + self.squares[a] * self.coef[a]
            pull = copysign(max(fabs(pull) - self.alpha * self.l1[j], 0.0), pull)
            change = pull / curvature - self.coef[a]
            if change != 0:
                self.coef[a] += change
                vec.axpy(self.height, -change, self.column(a), &self.r[0])
                gain = max(gain, curvature * change * change)
        return gain

    cdef int factor_active(self) except -1 nogil:
        """List the nonzero coefficients with their gradient, factor their Hessian, count them."""
        cdef const double** listed = <const double**>&self.keys[0]
        cdef int a, j, count = 0
        cdef double* x
        self.cholesky.size = 0
        self.cholesky.reserve(self.size)
        for a in range(self.size):
            if self.coef[a] == 0:
                continue
            j, x = self.which[a], self.column(a)
            self.gradient[count] = vec.dot(self.height, x, &self.r[0]) - self.alpha * (
                copysign(self.l1[j], self.coef[a]) + self.l2[j] * self.coef[a]
            )
            vec.dots(self.height, count, listed, x, &self.step[0])
            self.step[count] = self.squares[a] * (1 + JITTER) + self.alpha * self.l2[j]
            self.cholesky.append(&self.step[0], JITTER * self.squares[a])
            self.active[count], listed[count] = a, x
            count += 1
            self.tick(<double>count * self.height)
        return count

    cdef int newton(self) except -1 nogil:
        """Go to the minimum for the present signs, dropping each coefficient that reaches zero."""
        cdef int a, b, leaving, count = self.factor_active()
        cdef double length, change
        while count:
            memcpy(&self.step[0], &self.gradient[0], count * sizeof(double))
            self.cholesky.solve(&self.step[0])
            length, leaving = 1, -1
            for b in range(count):
                a = self.active[b]
                if self.alpha * self.l1[self.which[a]] > 0 and self.step[b] * self.coef[a] < 0:
                    if fabs(self.coef[a]) < length * fabs(self.step[b]):
                        length, leaving = -self.coef[a] / self.step[b], b
            for b in range(count):
                a = self.active[b]
                change = -self.coef[a] if b == leaving else length * self.step[b]
                self.coef[a] += change
                vec.axpy(self.height, -change, self.column(a), &self.r[0])
                self.gradient[b] *= 1 - length
            if leaving < 0:
                break
            count -= 1
            for b in range(leaving, count):
                self.active[b], self.gradient[b] = self.active[b + 1], self.gradient[b + 1]
            self.cholesky.remove(leaving, &self.spare[0])
            self.tick(<double>count * (count + self.height))
        return 0

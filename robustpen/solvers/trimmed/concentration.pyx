"""Concentration steps: fit the lasso to some rows, keep the rows that it fits best, and repeat.

Neither half raises the trimmed objective (Rousseeuw and Van Driessen 2006; Alfons, Croux and Gelper
2013). Points come and go in the data's units, so they can pass between problems.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.kernels cimport scratch, vec
from robustpen.solvers.linalg.row_buffer cimport RowBuffer
from robustpen.solvers.trimmed.order cimport split_at
from robustpen.solvers.trimmed.subset_lasso cimport SubsetLasso

import numpy as np

from robustpen.solvers.solutions import SparseFit

# Rounding in a sum of weights must not leave a sliver of one more row.
cdef double SLACK = 1e-10
# Steps that gain under this share of the objective only swap rows at the edge of the subset.
cdef double STALLED = 1e-6

cdef enum:
    # Rounds of adding columns: a subset that is about to change is not worth solving on exactly.
    ROUGH_ROUNDS = 2
    FULL_ROUNDS = 30


@cython.final
cdef class Concentrator(SubsetLasso):
    """Lowers the trimmed objective from given points or rows. It belongs to one thread."""

    cdef double y_centre, target, value
    cdef int[::1] allowed
    cdef double[::1] resid, root_w

    def __init__(self, Columns columns, y, double y_centre, w):
        SubsetLasso.__init__(self, columns, y, w)
        self.root_w = np.sqrt(w)
        self.y_centre, self.resid = y_centre, scratch(self.n)

    def set_rows(self, allowed, double target):
        """Choose only among the rows listed in ``allowed``, until their weight is ``target``."""
        self.allowed, self.target = np.array(allowed, dtype=np.intc), target

    def from_point(self, point, double alpha, int steps):
        """Return the point after up to ``steps`` steps."""
        self.start_at(point, alpha)
        with nogil:
            self.concentrate(steps)
        return self.point()

    def from_subsets(self, const int[:, ::1] subsets, point, double alpha, int steps, int count):
        """Fit each row of ``subsets``, starting at ``point``, and take ``steps`` steps from there.

        Returns the ``count`` best points, the lowest first.
        """
        cdef int s, b
        cdef RowBuffer found = RowBuffer(most=subsets.shape[0] + 1)
        cdef double[:, ::1] figures = np.empty((subsets.shape[0] + 1, 2))
        self.start_at(point, alpha)
        with nogil:
            found.append(&self.which[0], self.size, &self.coef[0])
            for s in range(subsets.shape[0]):
                self.restore(found, 0)
                memset(&self.kept[0], 0, self.n * sizeof(double))
                for b in range(subsets.shape[1]):
                    self.kept[subsets[s, b]] = 1
                self.stale = True
                self.solve(ROUGH_ROUNDS + 1)
                self.concentrate(steps)
                found.append(&self.which[0], self.size, &self.coef[0])
                figures[s + 1, 0], figures[s + 1, 1] = self.value, self.intercept
        best = []
        for s in 1 + np.unique(np.asarray(figures)[1:, 0], return_index=True)[1][:count]:
            self.restore(found, s)
            self.value, self.intercept = figures[s, 0], figures[s, 1]
            best.append(self.point())
        return best

    def on_rows(self, const double[::1] kept, point, double alpha):
        """Return the lasso on the rows marked in ``kept``, with no step after it."""
        self.start_at(point, alpha)
        with nogil:
            memcpy(&self.kept[0], &kept[0], self.n * sizeof(double))
            self.stale = True
            self.solve(FULL_ROUNDS)
            self.value = vec.dot(self.height, &self.r[0], &self.r[0]) / 2 + self.penalty()
        return self.point()

    def trimmed(self, point):
        """Return how much of each row ``point`` keeps."""
        self.start_at(point, 0)
        with nogil:
            self.trim()
        return np.array(self.kept[:self.n])

    def residuals_of(self, point):
        """Return the residual of each row."""
        cdef double[::1] out = np.empty(self.n)
        cdef int i
        self.start_at(point, 0)
        with nogil:
            self.residuals(&out[0])
            for i in range(self.n):
                out[i] /= self.root_w[i]
        return np.asarray(out)

    cdef int start_at(self, point, double alpha) except -1:
        cdef const int[::1] columns = point.columns
        cdef const double[::1] slopes = point.slopes
        cdef int a, j
        self.clear()
        self.alpha, self.intercept = alpha, point.intercept - self.y_centre
        for a in range(columns.shape[0]):
            j = columns[a] + 1
            self.intercept += self.columns.centre[j] * slopes[a]
            if self.columns.norm[j] > 0:
                self.which[self.size], self.coef[self.size] = j, slopes[a] * self.columns.norm[j]
                self.size += 1
        return 0

    cdef void restore(self, RowBuffer points, int row) noexcept nogil:
        self.clear()
        self.size = points.length(row)
        memcpy(&self.which[0], points.which(row), self.size * sizeof(int))
        memcpy(&self.coef[0], points.coef(row), self.size * sizeof(double))

    cdef object point(self):
        cdef int a, j, count = 0
        for a in range(self.size):
            count += self.coef[a] != 0
        columns, slopes = np.empty(count, np.intc), np.empty(count)
        cdef int[::1] column = columns
        cdef double[::1] slope = slopes
        cdef double intercept = self.intercept + self.y_centre
        count = 0
        for a in range(self.size):
            if self.coef[a] != 0:
                j = self.which[a]
                column[count], slope[count] = j - 1, self.coef[a] / self.columns.norm[j]
                intercept -= self.columns.centre[j] * slope[count]
                count += 1
        return SparseFit(intercept, columns, slopes, self.value)

    cdef int concentrate(self, int steps) except -1 nogil:
        cdef double before = INFINITY
        cdef bint settling = False
        cdef int _step
        self.stale = True
        self.trim()
        for _step in range(steps):
            before = self.value
            self.solve(FULL_ROUNDS if settling else ROUGH_ROUNDS)
            self.trim()
            if self.value < before * (1 - STALLED):
                settling = False
            elif settling or self.n_near == self.p - 1:
                break
            else:
                # Only the near columns are solved on, so all get a last look.
                settling = self.stale = True
        return 0

    cdef void residuals(self, double* r) noexcept nogil:
        memcpy(r, &self.y[0], self.n * sizeof(double))
        vec.axpy(self.n, -self.intercept, &self.columns.root_w[0], r)
        self.columns.accumulate(&self.which[0], self.size, &self.coef[0], -1, r)

    cdef int trim(self) except -1 nogil:
        """Keep the rows with the smallest residuals, and take the objective on them."""
        cdef const double* w = &self.w[0]
        cdef double* r = &self.resid[0]
        cdef int a, i, last, count = self.allowed.shape[0]
        cdef double before, square = 0
        self.residuals(r)
        for a in range(count):
            i = self.items[a] = self.allowed[a]
            self.keys[a] = fabs(r[i]) / self.root_w[i] if r[i] == r[i] else INFINITY
        last = split_at(count, &self.keys[0], &self.items[0], w, self.target * (1 - SLACK), &before)
        memset(&self.kept[0], 0, self.n * sizeof(double))
        for a in range(last):
            i = self.items[a]
            self.kept[i] = 1
            square += r[i] * r[i]
        i = self.items[last]
        self.kept[i] = min((self.target - before) / w[i], 1.0)
        self.value = (square + self.kept[i] * r[i] * r[i]) / (2 * self.target) + self.penalty()
        if self.value != self.value:
            self.value = INFINITY
        return self.tick(self.n * (self.size + 20.0))

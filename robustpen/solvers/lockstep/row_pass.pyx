"""One pass over a run of rows, which serves a point of each fold and one of the whole sample.

It finds each point's loss and gradient exactly. The curvature only steers the next step, so it is
kept cheaply. Each fold's test rows have one matrix, at the whole sample's point, which changes only
by the rows whose curvature has. On request, each fit corrects it by the rows that differ for it.
"""

from libc.math cimport fabs
from libc.string cimport memcpy

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.core.smooth_rows cimport SmoothRows
from robustpen.solvers.linalg.kernels cimport doubles, ints, scratch, vec
from robustpen.solvers.lockstep.row_blocks cimport HEIGHT, STRIDE, RowBlocks

import numpy as np

from robustpen.solvers.lockstep.row_blocks import row_blocks

# A row's curvature is left as it is until it has changed by this share of an inlier's.
cdef double STALE = 0.05
# Under this share of that, a row has none.
cdef double REJECTED = 1e-4

cdef enum:
    SPARE_POINTS = 5  # a sparse block fills up its last group of points


cdef class RowPass:
    """Fit k leaves out the rows whose entry of ``folds`` is k, and fit ``n_folds`` none.

    ``matrices`` holds the curvature of each fold's rows, that of the rows in no fold, and then the
    last correction of each fit. All are lower triangles, by columns, of the stored columns.
    """

    cdef Objective objective
    cdef SmoothRows smooth  # None for Huber's loss
    cdef RowBlocks blocks
    cdef readonly object matrices, shift
    cdef const unsigned char[::1] folds
    cdef int first, last, n_folds
    cdef double unit
    # From `first` on: the curvature in the matrices, and where to clip.
    cdef double[::1] h, limit
    # The rows of each block, sorted by fold; their widths if they are scored, and else 0.
    cdef int[::1] order
    cdef int[:, ::1] ends
    cdef double[::1] scored_width
    cdef double[::1] r, u, curvature, weight, held_out

    def __init__(self, Objective objective, const unsigned char[::1] folds, int n_folds,
                 const unsigned char[::1] scored, int first, int last):
        cdef int n = last - first, size = STRIDE * (n_folds + 1 + SPARE_POINTS)
        # A copy, since each thread counts its own work.
        self.objective = Objective(objective.columns, objective.usable, objective.y, objective.loss,
                                   objective.penalty, objective.y_scale)
        self.folds, self.n_folds = folds, n_folds
        self.smooth = objective.loss if isinstance(objective.loss, SmoothRows) else None
        self.unit = 1 if self.smooth is None else self.smooth.steepness
        self.matrices = np.zeros((2 * n_folds + 2, objective.p, objective.p))
        self.blocks = row_blocks(objective.columns, self.matrices)
        self.first, self.last, self.shift = first, last, self.blocks.shift
        self.h, self.limit = doubles(n), scratch(n)
        self.order, self.scored_width = ints(n), scratch(n)
        self.ends = np.zeros((n // HEIGHT + 1, n_folds + 3), np.intc)
        self.r, self.u = doubles(size), doubles(size)
        self.curvature, self.weight = scratch(HEIGHT), scratch(HEIGHT)
        self.held_out = scratch(HEIGHT)
        cdef int done = 0
        with nogil:
            while done < n:
                self.arrange(done, min(<int>HEIGHT, n - done), &scored[first])
                done += HEIGHT

    cdef void arrange(self, int done, int height, const unsigned char* scored) noexcept nogil:
        cdef int* ends = &self.ends[done // HEIGHT, 0]
        cdef int b, k, i, place
        for b in range(height):
            ends[self.folds[self.first + done + b] + 2] += 1
        for k in range(self.n_folds + 1):
            ends[k + 2] += ends[k + 1]
        for b in range(height):
            i = self.first + done + b
            place = done + ends[self.folds[i] + 1]
            ends[self.folds[i] + 1] += 1
            self.order[place] = b
            self.scored_width[place] = self.objective.hi[i] if scored[done + b] else 0
            self.limit[done + b] = max(self.objective.clip_distance(i), self.objective.hi[i])

    def measure(self, const int[::1] fits, const double[:, ::1] points, bint renew, bint correct):
        """Return for each of ``fits`` its gradient, its ``RowSums`` and its held-out loss.

        With ``renew``, the first of them is the whole sample's, and the matrices follow it.
        """
        cdef int a, height, done = 0, count = fits.shape[0], p = self.objective.p
        cdef double[:, ::1] gradients = np.zeros((count, p)), sums = np.zeros((count, 6))
        self.matrices[self.n_folds + 1:] = 0
        with nogil:
            self.blocks.load(&points[0, 0], count)
            while done < self.last - self.first:
                height = min(<int>HEIGHT, self.last - self.first - done)
                for a in range(count):
                    memcpy(&self.r[STRIDE * a], &self.objective.y[self.first + done],
                           height * sizeof(double))
                self.blocks.subtract_fits(self.first + done, height, &self.r[0])
                for a in range(count):
                    if fits[a] < self.n_folds:
                        sums[a, 5] += self.hold_out(fits[a], done, &self.r[STRIDE * a])
                    self.score(done, height, a, <RowSums*>&sums[a, 0])
                    if renew and a == 0:
                        self.renew(done, height)
                    elif correct:
                        self.correct(fits[a], done, height, a)
                self.blocks.add_products(self.first + done, height, &self.u[0], &gradients[0, 0])
                self.objective.tick(<double>height * p * (count + p))
                done += height
            self.blocks.flush()
        return np.hstack([gradients, sums])

    cdef double hold_out(self, int fold, int done, double* r) noexcept nogil:
        """Return the loss of a fold's test rows, and take them out by zeroing their residuals."""
        cdef int b, start = done + self.ends[done // HEIGHT, fold]
        cdef int size = done + self.ends[done // HEIGHT, fold + 1] - start
        cdef double* own = &self.held_out[0]
        cdef const double* width = &self.scored_width[start]
        cdef double[3] parts = [0, 0, 0]
        for b in range(size):
            own[b] = r[self.order[start + b]]
            r[self.order[start + b]] = 0
        if self.smooth is not None:
            return self.smooth.evaluate(size, own, width, &self.u[STRIDE * (self.n_folds + 1)],
                                        &self.weight[0], &self.curvature[0])
        vec.huber_sums(size, own, width, width, &self.weight[0], parts)
        return parts[0] - parts[2] / 2

    cdef int score(self, int done, int height, int a, RowSums* sums) except -1 nogil:
        cdef int top = self.first + done
        cdef double* r = &self.r[STRIDE * a]
        cdef double* u = &self.u[STRIDE * a]
        if self.smooth is None:
            return self.objective.loss.add_rows(top, height, r, &self.limit[done], NULL, u, sums)
        sums.loss += self.smooth.evaluate(height, r, &self.objective.hi[top], u, &self.weight[0],
                                          &self.curvature[0])
        sums.clipped_loss = sums.loss
        sums.square += vec.dot(height, u, u)
        return 0

    cdef int list_changed(self, int done, int height, int a, int* changed) noexcept nogil:
        """List the rows whose curvature at point a is not that in the matrices."""
        cdef const double* h = &self.h[done]
        cdef const double* r = &self.r[STRIDE * a]
        cdef const double* u = &self.u[STRIDE * a]
        cdef double* curvature = &self.curvature[0]
        cdef double stale = STALE * self.unit
        cdef int b, count = 0
        if self.smooth is None:
            vec.mark_equal(height, r, u, curvature)
            return vec.select_unequal(height, curvature, h, changed)
        for b in range(height):
            changed[count] = b
            # A rejected row may lie so far out in X that any curvature of its own would matter.
            count += (fabs(curvature[b] - h[b]) > stale) | (
                (fabs(curvature[b]) < REJECTED * stale) & (fabs(h[b]) >= REJECTED * stale)
            )
        return count

    cdef void renew(self, int done, int height) noexcept nogil:
        cdef int changed[HEIGHT + 8]
        cdef int b, e, top = self.first + done
        for e in range(self.list_changed(done, height, 0, changed)):
            b = changed[e]
            self.blocks.add_outer(top + b, self.curvature[b] - self.h[done + b],
                                  self.folds[top + b])
            self.h[done + b] = self.curvature[b]

    cdef void correct(self, int fit, int done, int height, int a) noexcept nogil:
        cdef int changed[HEIGHT + 8]
        cdef int b, e, top = self.first + done
        for e in range(self.list_changed(done, height, a, changed)):
            b = changed[e]
            if self.folds[top + b] != fit:
                self.blocks.add_outer(top + b, self.curvature[b] - self.h[done + b],
                                      self.n_folds + 1 + fit)

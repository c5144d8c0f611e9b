"""One pass over a run of rows, which serves a point of each fold and one of the whole sample.

It finds each point's loss and gradient exactly. The curvature only steers the next step, so it is
kept cheaply. Each fold's test rows have one matrix, at the whole sample's point, which changes only
by the rows whose curvature has. Each fit corrects it by the rows that differ for it.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.core.smooth_rows cimport SmoothRows
from robustpen.solvers.linalg.kernels cimport doubles, round_up, scratch, vec
from robustpen.solvers.lockstep.row_blocks cimport HEIGHT, STRIDE, TILE, RowBlocks

import numpy as np

from robustpen.solvers.lockstep.row_blocks import row_blocks

# A row keeps its curvature under a smooth loss until its residual has moved by this share of the
# width. A fold corrects it only beyond the second, which singles out the rows far out in X.
cdef double STALE = 0.04
cdef double STALE_IN_FOLD = 0.12


cdef class RowPass:
    """Fit k leaves out the rows whose entry of ``folds`` is k, and fit ``n_folds`` none."""

    cdef Objective objective
    cdef SmoothRows smooth  # None for Huber's loss
    cdef RowBlocks blocks
    cdef readonly object shift
    cdef const unsigned char[::1] folds
    cdef int first, last, n_folds
    # The number of thresholds at which Huber's residuals are clipped.
    cdef double far
    # From `first` on: the curvature in the matrices, and the residual at which it was found.
    cdef double[::1] h, anchor
    # The rows of each block, sorted by fold and then by whether they are scored.
    cdef unsigned short[::1] order
    cdef unsigned short[:, ::1] ends
    cdef double[::1] r, u, curvature, held_out, widths, unwanted
    cdef int changed[HEIGHT + 8]

    def __init__(self, Objective objective, const unsigned char[::1] folds, int n_folds,
                 const unsigned char[::1] scored, int first, int last):
        cdef int n = last - first, size = STRIDE * round_up(n_folds + 1, TILE)
        # A copy, since each thread counts its own work.
        self.objective = Objective(objective.columns, objective.usable, objective.y, objective.loss,
                                   objective.penalty, objective.y_scale)
        self.folds, self.n_folds = folds, n_folds
        self.smooth = objective.loss if isinstance(objective.loss, SmoothRows) else None
        self.far = max(objective.clip_distance(0) / objective.hi[0], 1.0)
        self.blocks = row_blocks(objective.columns, n_folds + 1, first, last)
        self.first, self.last, self.shift = first, last, self.blocks.shift
        self.h, self.order = scratch(n), np.empty(n, np.ushort)
        self.anchor = scratch(0 if self.smooth is None else n)
        self.ends = np.zeros((n // HEIGHT + 1, 2 * n_folds + 4), np.ushort)
        # Each point's scores replace the last one's residuals, so that all stay in the first cache.
        self.u = doubles(STRIDE + size)
        self.r = self.u[STRIDE:]
        self.curvature, self.unwanted = scratch(HEIGHT), scratch(2 * HEIGHT)
        self.held_out, self.widths = scratch(HEIGHT), scratch(HEIGHT)
        cdef int done = 0
        with nogil:
            while done < n:
                self.arrange(done, min(<int>HEIGHT, n - done), &scored[first + done])
                done += HEIGHT

    cdef void arrange(self, int done, int height, const unsigned char* scored) noexcept nogil:
        cdef unsigned short* ends = &self.ends[done // HEIGHT, 0]
        cdef const unsigned char* folds = &self.folds[self.first + done]
        cdef int b, k
        for b in range(height):
            ends[2 * folds[b] + (not scored[b]) + 2] += 1
        for k in range(2 * self.n_folds + 2):
            ends[k + 2] += ends[k + 1]
        for b in range(height):
            k = 2 * folds[b] + (not scored[b]) + 1
            self.order[done + ends[k]] = b
            ends[k] += 1

    def cover(self, working, matrices):
        """Begin anew, with zeroed ``matrices`` of the ``working`` stored columns.

        They are the curvature of each fold's rows, that of the rows in no fold, and then the last
        correction of each fit. All are lower triangles, by columns.
        """
        self.blocks.cover(working, matrices)
        self.h[:] = 0
        self.anchor[:] = INFINITY

    def measure(self, const int[::1] fits, const double[:, ::1] points, const int[::1] wanted):
        """Return for each of ``fits`` its ``wanted`` products, ``RowSums`` and held-out loss.

        If the first of them is the whole sample's, the matrices follow it.
        """
        cdef int a, height, changes, done = 0, count = fits.shape[0], p = self.objective.p
        cdef int m = self.blocks.working.shape[0]
        found = np.zeros((count, p + 6))
        cdef double[:, ::1] out = found
        with nogil:
            for a in range(count):
                memset(&self.blocks.matrices[self.n_folds + 1 + fits[a], 0, 0], 0,
                       m * m * sizeof(double))
            self.blocks.begin(points, wanted)
            while done < self.last - self.first:
                height = min(<int>HEIGHT, self.last - self.first - done)
                for a in range(count):
                    memcpy(&self.r[STRIDE * a], &self.objective.y[self.first + done],
                           height * sizeof(double))
                self.blocks.subtract_fits(self.first + done, height, &self.r[0])
                for a in range(count):
                    if fits[a] < self.n_folds:
                        out[a, p + 5] += self.hold_out(fits[a], done, &self.r[STRIDE * a])
                    changes = self.score(fits[a], done, height, a, <RowSums*>&out[a, p])
                    self.follow(fits[a], done, changes)
                self.blocks.add_products(self.first + done, height, &self.u[0])
                self.objective.tick(<double>height * (p * count + m * m))
                done += height
            self.blocks.end(out)
        return found

    cdef double hold_out(self, int fold, int done, double* r) noexcept nogil:
        """Return the loss of a fold's test rows, and take them out by zeroing their residuals."""
        cdef const unsigned short* ends = &self.ends[done // HEIGHT, 2 * fold]
        cdef const unsigned short* rows = &self.order[done] + ends[0]
        cdef const double* hi = &self.objective.hi[self.first + done]
        cdef double* own = &self.held_out[0]
        cdef double* widths = &self.widths[0]
        cdef double[3] parts = [0, 0, 0]
        cdef int b, size = ends[1] - ends[0]
        for b in range(ends[2] - ends[0]):
            own[b], widths[b] = r[rows[b]], hi[rows[b]]
            r[rows[b]] = 0
        if self.smooth is not None:
            return self.smooth.evaluate(size, own, widths, &self.unwanted[0],
                                        &self.unwanted[HEIGHT], &self.curvature[0])
        vec.huber_terms(size, own, widths, 1, NULL, &self.unwanted[0], &self.curvature[0], parts,
                        NULL)
        return parts[0] - parts[2] / 2

    cdef int score(self, int fit, int done, int height, int a, RowSums* sums) noexcept nogil:
        """Also list the rows whose curvature may not be that in the matrices."""
        cdef const double* hi = &self.objective.hi[self.first + done]
        cdef const double* h = &self.h[done]
        cdef double* r = &self.r[STRIDE * a]
        cdef double* u = &self.u[STRIDE * a]
        cdef double* curvature = &self.curvature[0]
        cdef double[3] parts = [0, 0, 0]
        cdef int b, count = 0
        if self.smooth is None:
            count = vec.huber_terms(height, r, hi, self.far, h, u, curvature, parts, self.changed)
            sums.loss += parts[0] - parts[2] / 2
            sums.product += parts[0]
            sums.clipped_loss += parts[1] - parts[2] / 2
            sums.clipped_product += parts[1]
            sums.square += parts[2]
            return count
        sums.loss += self.smooth.evaluate(height, r, hi, u, &self.unwanted[0], curvature)
        sums.clipped_loss = sums.loss
        sums.square += vec.dot(height, u, u)
        memcpy(&self.unwanted[0], r, height * sizeof(double))
        vec.axpy(height, -1, &self.anchor[done], &self.unwanted[0])
        count = vec.select_above(height, &self.unwanted[0], hi,
                                 STALE if fit == self.n_folds else STALE_IN_FOLD, 0, self.changed)
        for b in range(count if fit == self.n_folds else 0):
            self.anchor[done + self.changed[b]] = r[self.changed[b]]
        return count

    cdef void follow(self, int fit, int done, int count) noexcept nogil:
        """Put the listed rows' changes in the folds' matrices, or in a fold's correction."""
        cdef int b, e, kept = 0, top = self.first + done
        cdef double change
        for e in range(count):
            b = self.changed[kept] = self.changed[e]
            kept += (self.curvature[b] != self.h[done + b]) & (
                (fit == self.n_folds) | (self.folds[top + b] != fit)
            )
        for e in range(kept):
            b = self.changed[e]
            change = self.curvature[b] - self.h[done + b]
            if fit == self.n_folds:
                self.blocks.add_outer(top + b, change, self.folds[top + b])
                self.h[done + b] = self.curvature[b]
            else:
                self.blocks.add_outer(top + b, change, self.n_folds + 1 + fit)

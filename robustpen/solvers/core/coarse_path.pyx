"""A path that is solved at every few alphas, as far as it is read, and is straight in between."""

from robustpen.solvers.linalg.kernels cimport doubles, scratch

import numpy as np

# Over a step of this ratio, or this many alphas, a convex path is nearly straight.
cdef double LONGEST_STEP = 0.7

# With this many times the columns of the solution that beats it, the path is fitting noise.
cdef double OUTGROWN = 1.4

cdef enum:
    MOST_ALPHAS = 5


cdef class CoarsePath:
    """``fit_at(alpha)`` returns one sparse row. The first and the last alpha are always solved.

    With ``skip_first``, the first row is left empty. Once the path has more than ``drop_from``
    columns, it may be dropped: its later rows are then empty too.
    """

    def __init__(self, alphas, fit_at, int p, bint skip_first, int drop_from):
        self.alphas, self.fit_at, self.points = alphas, fit_at, RowBuffer(most=len(alphas))
        self.used, self.before, self.after = ColumnSet(p), doubles(p), doubles(p)
        self.values, self.drop_from = scratch(p), drop_from
        # The rungs are fixed values of alpha, so a path that is resumed is solved at the same ones.
        logs = np.log(np.maximum(alphas, np.finfo(float).tiny))
        usual = np.median(np.abs(np.diff(logs))) if len(logs) > 1 else 0.0
        spacing = min(-np.log(LONGEST_STEP), MOST_ALPHAS * round(usual, 6)) or 1.0
        self.rung = np.floor(logs / spacing)
        self.step()
        if skip_first:
            self.points.start[1] = 0

    cdef int reach(self, int k) except -1 nogil:
        while self.points.count <= k:
            if self.dropped:
                self.points.append(&self.used.items[0], 0, &self.values[0])
                continue
            with gil:
                self.step()
        return 0

    cdef bint has_outgrown(self, int k, int size) noexcept nogil:
        return not self.dropped and self.points.length(k) > max(self.drop_from, OUTGROWN * size)

    cdef void loses_to(self, int k, int size) noexcept nogil:
        self.dropped = self.dropped or self.has_outgrown(k, size)

    cdef int step(self) except -1:
        cdef int a, j, k, first = self.points.count, last = first
        cdef double share, top = self.alphas[max(first - 1, 0)]
        while 0 < first and last + 1 < self.alphas.shape[0] and (
            self.rung[last + 1] == self.rung[last]
        ):
            last += 1
        _, which, values = self.fit_at(self.alphas[last])
        cdef const int[::1] new = which
        np.asarray(self.after)[which] = values
        for a in range(new.shape[0]):
            self.used.add(new[a])
        for k in range(first, last + 1):
            share = 1
            if self.alphas[k] > self.alphas[last]:
                share = (top - self.alphas[k]) / (top - self.alphas[last])
            for a in range(self.used.size):
                j = self.used.items[a]
                self.values[a] = (1 - share) * self.before[j] + share * self.after[j]
            self.points.append(&self.used.items[0], self.used.size, &self.values[0])
        for a in range(self.used.size):
            j = self.used.items[a]
            self.before[j], self.after[j] = self.after[j], 0
        self.used.clear()
        for a in range(new.shape[0]):
            self.used.add(new[a])
        return 0

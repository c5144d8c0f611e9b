"""The path driver for the Gram solvers: many alphas on one working set, then one check of them all.

These solvers pay for each working column once, so the set is not screened afresh at each alpha. It
grows by the columns whose gradients are largest, as in Qian et al. (2020).
"""

from libc.math cimport INFINITY

from robustpen.solvers.certificate.batch_check cimport BATCH_SIZE, BatchCheck
from robustpen.solvers.core.driver cimport Driver
from robustpen.solvers.linalg.row_buffer cimport RowBuffer

# A batch ends when alpha is this near to the gradient of a column that was left out; or once this
# share of the working columns is selected.
cdef double NEAR_BOUND = 1.1
cdef double CROWDED = 0.8

cdef enum:
    # A check costs a pass over all columns, so a batch has at least this many alphas.
    FEWEST_IN_BATCH = 6
    # A wrong guess of the working columns wastes the rest of a batch, so it has at most this many.
    MOST_IN_BATCH = 24
    # A batch works on twice the selected columns, and this many more.
    SPARE_COLUMNS = 8
    # In a batch, rival points are tried at every few alphas, and in between only if they win.
    RIVAL_SPACING = 4


cdef class BatchDriver(Driver):
    cdef BatchCheck batch
    # The alpha from which columns outside the working set may be wanted; 0 if there are none.
    cdef double left_out
    # Whether the last batch ended at an alpha that must be solved on its own.
    cdef bint refused

    def __init__(self, *arguments):
        Driver.__init__(self, *arguments)
        self.batch, self.left_out = BatchCheck(self.certificate), INFINITY

    cdef int advance(self, int k, int at_least, int most_selected) except -1 nogil:
        if self.refused or k == self.alphas.shape[0] - 1:
            self.refused = False
            return self.solve_certified(k)
        self.refused = not self.solve_batch(k, at_least, most_selected)
        return 0

    cdef void screen(self) noexcept nogil:
        self.work_on_nonzeros()
        if self.objective.alpha < NEAR_BOUND * self.left_out:
            self.widen()

    cdef int add_violators(self) except -1 nogil:
        cdef int count = self.count_violators(False)
        if count:
            # Each column costs a row of the Gram matrix, so only the worst come in.
            self.screening.observe(self.certificate.full_scan, self.objective.alpha, False)
            self.widen()
        return count

    cdef void widen(self) noexcept nogil:
        """Add the likeliest columns to the working set."""
        cdef int size = self.certificate.size
        cdef int wanted = 2 * size + SPARE_COLUMNS - self.solver.working.size
        self.left_out = self.screening.add_largest(self.solver.working,
                                                   max(wanted, (size + SPARE_COLUMNS) // 3))

    cdef int solve_batch(self, int first, int at_least, int most_selected) except -1 nogil:
        """Solve at many alphas, then certify them in one pass.

        Keeps those before the first refusal. Returns False if more columns would not cure that.
        """
        cdef int k, end = self.solve_unchecked(first, at_least, most_selected), kept = first
        cdef bint cured = True
        self.batch.measure(self.points, first, end - first)
        while kept < end and self.judge(first, kept):
            self.report(kept)
            kept += 1
        if kept < end:
            cured = self.add_violators() > 0
            self.table[5, kept] += self.violations
            if cured and not self.judge(first, end - 1):
                self.add_violators()
        self.screening.observe(self.certificate.full_scan, self.objective.alpha, False)
        k = self.first_beaten(self.starts, first, kept)
        if self.fallbacks is not None:
            k = self.first_fallback(first, k)
        self.points.count = k
        # A convex solver finds its way back up the path, but another might stay in a lower basin.
        if k < end and not (cured and self.objective.loss.has_gap):
            self.start_from(self.points, k if self.objective.loss.has_gap else max(k - 1, 0))
        return cured and k == kept

    cdef int solve_unchecked(self, int first, int at_least, int most_selected) except -1 nogil:
        """Solve for as long as the working columns are likely to do; return where it ends."""
        cdef int a, k, end = min(first + <int>BATCH_SIZE, self.alphas.shape[0])
        self.go_to(first)
        self.screen()
        if self.left_out and 2 * self.certificate.size > self.solver.working.size:
            self.widen()
        if self.left_out:
            end = min(end, first + <int>MOST_IN_BATCH)
        for k in range(first, end if self.factors is not None else 0):
            for a in range(self.factors.length(k)):
                self.work_on(self.factors.which(k)[a])
        for k in range(first, end):
            self.go_to(k)
            if k >= first + FEWEST_IN_BATCH and self.left_out and (
                self.objective.alpha < NEAR_BOUND * self.left_out
                or self.certificate.size > CROWDED * self.solver.working.size
            ):
                break
            if self.objective.alpha < self.solved_from:
                self.solver.solve()
                self.read_solver()
                self.solved_from = INFINITY
            self.table[4, k] = self.solver.iterations
            self.save(self.points)
            if k + 1 >= at_least and self.selected(k) > most_selected:
                break
        return self.points.count

    cdef int judge(self, int first, int k) except -1 nogil:
        self.go_to(k)
        self.batch.judge(self.points, first, k - first)
        return self.passes()

    cdef int first_fallback(self, int first, int end) except -1 nogil:
        """Return the first alpha at which a fallback wins."""
        cdef int k, unchecked = first
        for k in range(first, end):
            self.fallbacks.reach(k)
            # It is solved no further than the alpha at which it may be dropped.
            if k == end - 1 or self.fallbacks.has_outgrown(k, self.selected(k)):
                unchecked = self.first_beaten(self.fallbacks.points, unchecked, k + 1)
                if unchecked <= k:
                    return unchecked
                self.fallbacks.loses_to(k, self.selected(k))
        return end

    cdef int first_beaten(self, RowBuffer rivals, int first, int end) except -1 nogil:
        """Return the first alpha at which a row of ``rivals`` is lower than the solution."""
        if rivals is None or rivals.start[first] == rivals.start[end]:
            return end
        cdef int k, last
        while first < end:
            last = min(first + <int>RIVAL_SPACING, end) - 1
            if self.loses(rivals, last):
                for k in range(first, last):
                    if self.loses(rivals, k):
                        return k
                return last
            first = last + 1
        return end

    cdef int loses(self, RowBuffer rivals, int k) except -1 nogil:
        self.go_to(k)
        return self.is_beaten(rivals, k, self.table[0, k])

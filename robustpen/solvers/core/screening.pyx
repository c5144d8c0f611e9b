"""The strong rule, and the adaptive strong rule of Yi and Huang (2017, section 4)."""

from libc.float cimport DBL_MIN
from libc.math cimport sqrt

from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.linalg.kernels cimport ints, scratch, vec

cdef enum:
    # Doublings or halvings in search of a level: the range of any real gradients.
    MOST_DOUBLINGS = 64
    # Bisections after that, which place the level to half a percent.
    BISECTIONS = 7


cdef class Screening:
    """Keeps a column if its last gradient reaches its bound at alpha - slope (last alpha - alpha).

    The strong rule has slope 1. The adaptive rule takes the steepest change of the gradient, in the
    penalty's dual norm, over the last step, among the columns that the certificate had to measure
    at both of its ends. Neither is safe: the driver adds the columns that violate their condition.
    """

    def __init__(self, Objective objective, rule):
        self.objective, self.slope = objective, 1
        # A gradient that a sign has cut off at 0 says nothing of its change.
        self.keeps_all, self.adaptive = rule == "none", (
            rule == "adaptive" and not objective.penalty.has_signs
        )
        self.gradient, self.eligible = scratch(objective.p), ints(objective.p)
        self.measured = ColumnSet(objective.p)
        self.difference = scratch(objective.p)

    cdef void observe(self, FullKKTScan full_scan, double alpha, bint on_path) noexcept nogil:
        cdef int a
        if self.adaptive and on_path and alpha < self.alpha:
            self.slope = self.steepest_change(full_scan) / (self.alpha - alpha)
        self.alpha, self.partial = alpha, full_scan.partial
        if not (self.partial and self.adaptive):
            vec.scale(self.objective.p, full_scan.shrink if full_scan.partial else 1,
                      &full_scan.anchor[0], &self.gradient[0])
        self.measured.clear()
        for a in range(full_scan.n_near if full_scan.partial else 0):
            self.gradient[full_scan.near[a]] = full_scan.estimates[a]
            self.measured.add(full_scan.near[a])
        for a in range(self.objective.p if self.objective.penalty.has_signs else 0):
            if self.objective.penalty.positive[a]:
                self.gradient[a] = max(self.gradient[a], 0.0)

    cdef double steepest_change(self, FullKKTScan full_scan) noexcept nogil:
        cdef int a, j, m = 0
        if full_scan.partial:
            for a in range(full_scan.n_near):
                j = full_scan.near[a]
                self.eligible[m], self.difference[m] = j, full_scan.estimates[a] - self.gradient[j]
                m += not self.partial or self.measured.holds[j] != 0
        elif self.partial:
            m = self.measured.size
            for a in range(m):
                j = self.measured.items[a]
                self.eligible[a], self.difference[a] = j, full_scan.anchor[j] - self.gradient[j]
        else:
            return self.objective.penalty.change_of_all(&self.gradient[0], &full_scan.anchor[0])
        return self.objective.penalty.change(Entries(m, &self.eligible[0], &self.difference[0]))

    cdef void choose(self, ColumnSet working) noexcept nogil:
        cdef double alpha = self.objective.alpha
        cdef double level = alpha - self.slope * max(self.alpha - alpha, 0.0)
        cdef const int* measured = &self.measured.items[0]
        cdef int a, count = self.measured.size
        if self.partial and self.adaptive:  # the others were far within their bounds
            for a in range(count):
                self.difference[a] = self.gradient[measured[a]]
            count = self.objective.penalty.select(
                level, 0, Entries(count, measured, &self.difference[0]), &self.eligible[0]
            )
            for a in range(count):
                self.eligible[a] = measured[self.eligible[a]]
        else:
            count = self.objective.penalty.select_all(0 if self.keeps_all else level, 0,
                                                      &self.gradient[0], &self.eligible[0])
        working.clear()
        for a in range(count):
            if self.objective.usable[self.eligible[a]]:
                working.add(self.eligible[a])

    cdef int list_outside(self, ColumnSet working, double level) noexcept nogil:
        """List the columns outside ``working`` whose gradient reaches their bound at ``level``."""
        cdef int a, j, m = 0
        for a in range(self.objective.penalty.select_all(level, 0, &self.gradient[0],
                                                         &self.eligible[0])):
            j = self.eligible[m] = self.eligible[a]
            m += self.objective.usable[j] > working.holds[j]
        return m

    cdef double add_largest(self, ColumnSet working, int count) noexcept nogil:
        cdef double middle, low = 0, high = max(self.alpha, self.objective.alpha, sqrt(DBL_MIN))
        cdef int a
        if self.list_outside(working, 0) > count + count // 2:
            for _ in range(MOST_DOUBLINGS):
                if self.list_outside(working, high) < count:
                    break
                high *= 2
            low = high
            for _ in range(MOST_DOUBLINGS):
                if self.list_outside(working, low) >= count:
                    break
                low, high = low / 2, low
            for _ in range(BISECTIONS):
                middle = sqrt(low) * sqrt(high)
                if self.list_outside(working, middle) >= count:
                    low = middle
                else:
                    high = middle
        for a in range(self.list_outside(working, low)):
            working.add(self.eligible[a])
        return low

"""An active-set method that reads its gradients off a Gram matrix, and not off the rows."""

from libc.string cimport memset

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.linalg.kernels cimport scratch, vec
from robustpen.solvers.newton.group_curvature cimport Line


cdef class GramActiveSet(ActiveSet):
    """Its working set must only ever grow, as it does under ``BatchDriver``."""

    def __init__(self, Objective objective):
        ActiveSet.__init__(self, objective)
        self.gram = GramSystem(objective, self.support, self.h, self.groups, self.working)
        self.system = self.gram
        self.scans_freely = True
        self.products, self.change, self.image = scratch(self.p), scratch(self.p), scratch(self.p)

    cdef int restart(self) except -1 nogil:
        self.ready = False
        return ActiveSet.restart(self)

    cdef int prepare(self) except -1 nogil:
        return 0

    cdef int advance(self, Line line, double* t) except -1 nogil:
        """An exact step, where the loss is the quadratic of the matrix."""
        cdef double curvature = self.map_direction() + line.ridge
        t[0] = min(line.descent / curvature, line.reach) if curvature > 0 else line.reach
        vec.axpy(self.gram.size, -t[0], &self.image[0], &self.products[0])
        return False

    cdef int choose_system(self, int size) except -1 nogil:
        return 0

    cdef void correlate(self) noexcept nogil:
        cdef int a
        for a in range(self.support.size):
            self.gradient[a] = self.products[self.gram.slot[self.support.items[a]]]

    cdef int find_violators(self, int count) except -1 nogil:
        cdef int a, j
        for a in range(count):
            j = self.outside[a]
            self.kkt_scan.found[a], self.kkt_scan.products[a] = j, self.products[self.gram.slot[j]]
        self.kkt_scan.count = count
        return 0

    cdef double map_direction(self) noexcept nogil:
        cdef int a
        memset(&self.change[0], 0, self.gram.size * sizeof(double))
        for a in range(self.support.size):
            self.change[self.gram.slot[self.support.items[a]]] = self.direction[a]
        self.gram.apply(&self.change[0], &self.image[0])
        return vec.dot(self.gram.size, &self.change[0], &self.image[0])

    cdef void read_point(self, double* out) noexcept nogil:
        cdef int a
        for a in range(self.gram.size):
            out[a] = self.coef[self.working.items[a]]

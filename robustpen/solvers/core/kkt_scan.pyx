"""Find the columns that may break their optimality condition."""

from robustpen.solvers.linalg.kernels cimport heap_pop, heapify, ints, scratch, shorts


cdef class KKTScan:
    """Estimates all products, and computes exactly those that the error bound cannot clear."""

    def __init__(self, Objective objective):
        self.objective, self.penalty = objective, objective.penalty
        self.estimates, self.products = scratch(objective.p), scratch(objective.p)
        self.found, self.order = ints(objective.p), ints(objective.p)
        self.rounded = shorts(objective.n + 32)

    cdef Entries entries(self) noexcept nogil:
        return Entries(self.count, &self.found[0], &self.products[0])

    cdef int scan(self, const int* which, int m, const double* u, double level) except -1 nogil:
        cdef double error = self.objective.columns.estimate(
            which, m, u, &self.estimates[0], &self.rounded[0]
        )
        cdef int* order = &self.order[0]
        cdef int a, count = self.penalty.select(level, error, Entries(m, which, &self.estimates[0]),
                                                order)
        for a in range(count):
            self.found[a], self.products[a] = which[order[a]], self.estimates[order[a]]
        if error:
            self.objective.columns.multiply(&self.found[0], count, u, &self.products[0])
        self.count = count
        return self.objective.tick(m * self.objective.columns.column_cost)

    cdef int keep_worst(self, double level, double slack, int limit) noexcept nogil:
        cdef double* keys = &self.estimates[0]
        cdef int* order = &self.order[0]
        cdef int a, last, size = 0
        self.penalty.excess(level, self.entries(), keys)
        for a in range(self.count):
            keys[size], order[size] = -keys[a], a
            size += keys[size] < -slack
        heapify(size, keys, order)
        self.count = min(size, limit)
        # Popping frees the tail of the heap, which then holds the column and its product.
        for a in range(self.count):
            last = size - a - 1
            heap_pop(last + 1, keys, order)
            keys[last], order[last] = self.products[order[last]], self.found[order[last]]
        for a in range(self.count):
            self.products[a], self.found[a] = keys[size - a - 1], order[size - a - 1]
        return self.count

from robustpen.solvers.core.penalty cimport ColumnPenalty


cdef class GroupPenalty(ColumnPenalty):
    # Each column's group, or -1; and each group's columns, from `start` on.
    cdef const int[::1] group, start, members, every
    # A sum of squares for each group, which is 0 between calls.
    cdef double[::1] sums
    cdef double[::1] difference

    # Whether column j is in a group that has an L1 part at present.
    cdef inline bint is_grouped(self, int j) noexcept nogil:
        return self.group[j] >= 0 and self.l1[j] > 0

    cdef void wipe(self, const int* which, int m) noexcept nogil

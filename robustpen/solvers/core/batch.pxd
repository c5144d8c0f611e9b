from robustpen.solvers.core.certificate cimport Certificate, RowSums
from robustpen.solvers.core.dense cimport DenseColumns
from robustpen.solvers.core.rows cimport Rows


cdef enum:
    BATCH_SIZE = 128


cdef class Batch:
    cdef Certificate certificate
    cdef DenseColumns columns
    cdef double[::1] scores, gradients
    cdef RowSums sums[BATCH_SIZE]

    # Compute sums and gradients for `count` points, starting at row `first` of `points`.
    cdef int measure(self, Rows points, int first, int count) except -1 nogil
    # Have the certificate judge the k-th of them, at the objective's present alpha and l1.
    cdef void judge(self, Rows points, int first, int k) noexcept nogil
    cdef void score_block(self, Rows points, int row, int k, int top, int height) noexcept nogil

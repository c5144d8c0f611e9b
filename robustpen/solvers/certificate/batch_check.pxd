from robustpen.solvers.certificate.certificate cimport Certificate
from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.linalg.columns cimport Columns
from robustpen.solvers.linalg.dense cimport DenseColumns
from robustpen.solvers.linalg.row_buffer cimport RowBuffer


cdef enum:
    BATCH_SIZE = 48  # the most alphas checked at once: more would not stay in the cache


cdef class BatchCheck:
    cdef Certificate certificate
    cdef Columns columns
    # The same, or None if they are sparse.
    cdef DenseColumns dense
    # The columns that the points use, each one's place among them, and their coefficients.
    cdef int[::1] used, place
    cdef int n_used
    cdef double[::1] coefficients
    cdef double[::1] pointers, residuals, scores, gradients
    cdef RowSums sums[BATCH_SIZE]

    # Compute sums and gradients for `count` points, starting at row `first` of `points`.
    cdef int measure(self, RowBuffer points, int first, int count) except -1 nogil
    # Have the certificate judge the k-th of them, at the objective's present alpha and penalty.
    cdef int judge(self, RowBuffer points, int first, int k) except -1 nogil

    cdef int measure_one(self, RowBuffer points, int row, int k) except -1 nogil
    cdef int spread_points(self, RowBuffer points, int first, int count) except -1 nogil
    cdef int score_block(self, int count, int top, int height) except -1 nogil

"""The redescending losses, compiled. ``robustpen.losses`` states their formulas."""

from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.linalg.kernels cimport vec

# Rounding may excuse at most this share of the null fit's gradient, which is the default
# tolerance: these losses have no gap that would expose runaway coefficients.
cdef double MOST_GRADIENT_ERROR = 1e-6

cdef enum:
    BLOCK = 400  # rows whose unwanted terms stay in the first cache


cdef class RedescendingRows(RowLoss):
    """A loss that is concave in r², so that its weights give a quadratic that lies above it."""

    def __init__(self, lo, hi, name):
        RowLoss.__init__(self, lo, hi)
        self.has_gap = False
        if name == "exponential":
            self.evaluate = vec.exponential
        elif name == "student":
            self.evaluate = vec.student
        elif name == "tukey":
            self.evaluate = vec.tukey
        else:
            raise ValueError(f"{name!r} is not a redescending loss")

    cdef int add_rows(
        self, int first, int n, const double* r, const double* limit, const double* dual,
        double* u, RowSums* sums,
    ) except -1 nogil:
        cdef double unwanted[2][BLOCK]
        cdef double loss = 0
        cdef int top = 0
        while top < n:
            loss += self.evaluate(min(<int>BLOCK, n - top), r + top, &self.hi[first + top], u + top,
                                  unwanted[0], unwanted[1])
            top += BLOCK
        sums.loss += loss
        sums.clipped_loss += loss
        sums.square += vec.dot(n, u, u)
        return 0

    cdef double gradient_error(self, double length, double null_gradient) noexcept nogil:
        return min(length, MOST_GRADIENT_ERROR * null_gradient)

"""The loss of each row, with its weight folded in: all that the certificate knows of a loss."""

from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport vec

# Rounding may excuse at most this share of the null fit's check loss: a thousandth of the default
# tolerance.
cdef double MOST_GAP_ERROR = 1e-10


cdef class RowLoss:
    """A convex loss whose scores lie from ``lo`` to ``hi``, unless a subclass says otherwise."""

    def __init__(self, lo, hi):
        self.lo, self.hi, self.has_gap = lo, hi, True

    cdef double linear_beyond(self, int i) noexcept nogil:
        return 0

    cdef int add_rows(
        self, int first, int n, const double* r, const double* limit, const double* dual,
        double* u, RowSums* sums,
    ) except -1 nogil:
        return not_implemented("RowLoss.add_rows")

    cdef double conjugate(self, double s, RowSums sums) noexcept nogil:
        return 0

    cdef double gradient_error(self, double length, double null_gradient) noexcept nogil:
        return 0

    cdef double gap_error(self, double length, double null_loss) noexcept nogil:
        return 0


cdef class HuberRows(RowLoss):
    """Huber's loss; least squares has infinite thresholds."""

    cdef double linear_beyond(self, int i) noexcept nogil:
        return self.hi[i]

    cdef int add_rows(
        self, int first, int n, const double* r, const double* limit, const double* dual,
        double* u, RowSums* sums,
    ) except -1 nogil:
        cdef double[3] parts = [0, 0, 0]
        vec.huber_sums(n, r, &self.hi[first], limit, u, parts)
        sums.loss += parts[0] - parts[2] / 2
        sums.product += parts[0]
        sums.clipped_loss += parts[1] - parts[2] / 2
        sums.clipped_product += parts[1]
        sums.square += parts[2]
        return 0

    cdef double conjugate(self, double s, RowSums sums) noexcept nogil:
        return s * s * sums.square / 2

    cdef double gradient_error(self, double length, double null_gradient) noexcept nogil:
        return length


cdef class QuantileRows(RowLoss):
    """The check loss."""

    def __init__(self, lo, hi):
        RowLoss.__init__(self, lo, hi)
        self.has_kink = True

    cdef int add_rows(
        self, int first, int n, const double* r, const double* limit, const double* dual,
        double* u, RowSums* sums,
    ) except -1 nogil:
        cdef double[4] parts
        sums.square += vec.clip(n, dual, &self.lo[first], &self.hi[first], u)
        vec.check_sums(n, r, &self.lo[first], &self.hi[first], limit, u, parts)
        sums.loss += parts[0]
        sums.product += parts[1]
        sums.clipped_loss += parts[2]
        sums.clipped_product += parts[3]
        return 0

    cdef double gap_error(self, double length, double null_loss) noexcept nogil:
        # At a perfect fit, the check loss is all rounding.
        return min(2 * length, MOST_GAP_ERROR * null_loss)

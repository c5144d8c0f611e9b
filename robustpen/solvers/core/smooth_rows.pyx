"""The losses that have two derivatives but no known conjugate, compiled."""

from robustpen.losses.pieces cimport Pieces, Terms
from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.linalg.kernels cimport RowTerms, vec

# Rounding may excuse at most this share of the null fit's gradient, which is the default
# tolerance: these losses have no gap that would expose runaway coefficients.
cdef double MOST_GRADIENT_ERROR = 1e-6
# A weight counts as at least this share of an inlier's, so that every step is finite.
cdef double LEAST_WEIGHT = 1e-12

cdef enum:
    BLOCK = 400  # rows whose unwanted terms stay in the first cache


cdef class SmoothRows(RowLoss):
    """A loss that a subclass evaluates, with ``hi`` as each row's width."""

    def __init__(self, lo, hi):
        RowLoss.__init__(self, lo, hi)
        self.has_gap, self.steepness = False, 1

    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil:
        return 0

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


cdef class RedescendingRows(SmoothRows):
    """One of ours, in vector code. ``robustpen.losses`` states their formulas."""

    cdef RowTerms terms

    def __init__(self, lo, hi, name):
        SmoothRows.__init__(self, lo, hi)
        self.majorised = True
        if name == "exponential":
            self.terms = vec.exponential
        elif name == "student":
            self.terms = vec.student
        elif name == "tukey":
            self.terms = vec.tukey
        else:
            raise ValueError(f"{name!r} is not a redescending loss")

    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil:
        return self.terms(n, r, width, u, weight, curvature)


cdef class TabulatedRows(SmoothRows):
    """Any other loss."""

    cdef Pieces pieces

    def __init__(self, lo, hi, Pieces pieces, double steepness):
        SmoothRows.__init__(self, lo, hi)
        self.pieces, self.steepness = pieces, steepness

    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil:
        cdef double total = 0
        cdef Terms terms
        cdef int i
        for i in range(n):
            u[i] = weight[i] = curvature[i] = 0
            if width[i] > 0:
                terms = self.pieces.at(r[i] / width[i])
                total += terms.value * width[i] * width[i]
                u[i], curvature[i] = terms.psi * width[i], terms.slope
                weight[i] = max(u[i] / r[i] if r[i] else terms.slope, LEAST_WEIGHT * self.steepness)
        return total

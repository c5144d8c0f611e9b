"""One fit's proximal Newton method (Lee, Sun and Saunders 2014), whose caller reads the rows."""

from libc.math cimport NAN, fabs, isfinite, sqrt

from robustpen.solvers.core.row_loss cimport RowSums
from robustpen.solvers.linalg.kernels cimport clamp, scratch, vec
from robustpen.solvers.lockstep.quadratic_lasso cimport QuadraticLasso

import numpy as np

# A whole step must gain this share of what its slope promises, and a shortened one its square.
cdef double ARMIJO = 0.15
# A step that fails is shortened to at most this share.
cdef double SHORTER = 0.9
# A gain under this share of the loss is lost in its rounding, and is read from the slopes.
cdef double VISIBLE = 1e-11
# Under this share of the objective, the slopes are rounding too.
cdef double ROUNDING = 1e-14
# A column that rests on few rows may have no curvature at all. So it is damped, at first, by this
# share of what its most extreme row could give.
cdef double FIRST_DAMPING = 0.01
# The damping falls by the first factor after a step that gains what the model foretold, to within
# AS_FORETOLD, and grows by the second after one that falls short. A new alpha undoes one fall.
cdef double LESS_DAMPING = 0.02
cdef double MORE_DAMPING = 10.0
cdef double AS_FORETOLD = 0.5
cdef double LEAST_DAMPING = 1e-10
# Steps are also kept to about the residuals' size. Where the fit is on its way to being nearly
# exact, that is too timid. So while steps end on over the first share of their slope, the limit
# grows, by at most the second factor. A step that falls short takes back the third.
cdef double STILL_STEEP = 0.5
cdef double BOLDER = 4.0
cdef double LESS_BOLD = 2.0
# A shortened step that ends on over this share of its slope has crossed no threshold, and would
# only lead to the same failure. The search then goes on, if its ends are this far apart.
cdef double UNCHANGED = 0.9
cdef double CLOSED = 0.02
# Each trial cuts at least this share off the bracket.
cdef double LEAST_CUT = 0.05


# A length of step, with the change of the objective and its slope there.
cdef struct Tangent:
    double length
    double change
    double slope


cdef class Descent(QuadraticLasso):
    """The last ``point`` that was accepted, and the ``trial`` that is to be measured next.

    The trial is ``length`` times the model's step from the point; 0 means that there is no step.
    ``reach`` is each column's range.
    """

    # The correlations are the columns times the scores, and so minus the gradient of the loss.
    cdef readonly object point, trial, correlations
    cdef readonly RowSums sums
    cdef readonly double held_out
    cdef public double length
    cdef double[::1] at, next, known, move
    cdef const double[::1] reach
    cdef double steepness, share, boldness, n_rows
    # Of the point; and along the step: the penalty's rise, and the model's two derivatives.
    cdef double price, rise, slope, curvature
    # The longest trial that was too short, and the shortest that failed.
    cdef Tangent low, high

    def __init__(self, penalty, usable, loss, reach, double n_rows):
        QuadraticLasso.__init__(self, penalty, usable, loss.convex)
        self.point, self.trial, self.correlations = np.zeros((3, self.p))
        self.at, self.next, self.known = self.point, self.trial, self.correlations
        self.move, self.reach, self.n_rows = scratch(self.p), reach, n_rows
        self.steepness, self.share, self.boldness = loss._steepness, FIRST_DAMPING, 1

    def begin(self):
        """Prepare for another alpha."""
        self.share, self.boldness = min(self.share / LESS_DAMPING, FIRST_DAMPING), 1

    def stand(self, const double[::1] found, const double[:, ::1] matrix):
        """Move to the trial, given its row from the pass and its matrix."""
        with nogil:
            vec.scale(self.p, 1, &self.next[0], &self.at[0])
            vec.scale(self.p, 1, &found[0], &self.known[0])
            self.sums, self.held_out = (<const RowSums*>&found[self.p])[0], found[self.p + 5]
            self.length = 0
            self.load(matrix)

    def value(self, double alpha):
        """Return the objective at the point."""
        return self.sums.loss + alpha * self.penalty_at(&self.at[0])

    def entry_alphas(self, const int[::1] which):
        """Return the alpha below which each of these columns, now at zero, would move."""
        cdef double[::1] out = np.zeros(which.shape[0])
        cdef int a, j
        for a in range(which.shape[0]):
            j = which[a]
            if self.objective.usable[j]:
                out[a] = self.violation(0, j, self.known[j]) / self.penalty.l1[j]
        return np.asarray(out)

    def propose(self, double alpha, double unit):
        """Solve the model, and return how far its step moves the fit, as a share of the noise."""
        cdef double score = sqrt(self.sums.square)
        cdef int j
        if not (score > 0 and self.sums.clipped_loss > 0):
            return NAN
        with nogil:
            self.expand(&self.at[0], &self.known[0])
            self.damp(alpha, &self.reach[0], self.share * self.steepness / self.n_rows, score,
                      self.boldness * 2 * self.sums.clipped_loss / score)
            self.minimise(alpha, unit)
            for j in range(self.p):
                self.next[j], self.move[j] = self.coef[j], self.coef[j] - self.at[j]
            self.length, self.price = 1, alpha * self.penalty_at(&self.at[0])
            self.rise = alpha * self.penalty_at(&self.next[0]) - self.price
            self.slope = self.rise - vec.dot(self.p, &self.known[0], &self.move[0])
            self.low.length = 0
            self.curvature = self.curvature_along(&self.move[0])
        return sqrt(fabs(self.curvature) * self.steepness) / score if isfinite(self.slope) else NAN

    def accepts(self, const double[::1] found):
        """Return whether the trial is low enough; if not, try another length."""
        cdef double t = self.length, slope = self.slope
        cdef double end_slope = self.rise - vec.dot(self.p, &found[0], &self.move[0])
        cdef double change = found[self.p] - self.sums.loss + t * self.rise
        cdef double modelled = t * (slope + t * self.curvature / 2)
        cdef bint lost = -slope < ROUNDING * (self.price + self.sums.square)
        if -t * slope < VISIBLE * self.sums.loss:
            change = t * (slope + end_slope) / 2
        if t == 1 and (lost or change <= AS_FORETOLD * modelled):
            self.share = max(self.share * LESS_DAMPING, LEAST_DAMPING)
            if end_slope < STILL_STEEP * slope < 0:
                self.boldness /= max(1 - end_slope / slope, 1 / BOLDER)
        elif t == 1:
            self.share = max(self.share * MORE_DAMPING, FIRST_DAMPING)
            self.boldness = max(self.boldness / LESS_BOLD, 1.0)
        if not (lost or change <= (ARMIJO if t == 1 else ARMIJO**2) * t * slope):
            self.high = Tangent(t, change, end_slope)
        elif lost or t == 1 or end_slope > UNCHANGED * slope or t > (1 - CLOSED) * self.high.length:
            return True
        else:
            self.low = Tangent(t, change, end_slope)
        if self.low.length:
            self.narrow(self.low, self.high)
        else:
            self.shorten(end_slope, change - modelled)
        return False

    cdef void narrow(self, Tangent low, Tangent high) noexcept nogil:
        """Try where the two tangents meet, which is on the threshold if there is just one."""
        cdef double width = high.length - low.length, share = 0.5
        if high.slope > low.slope:
            share = (high.slope - (high.change - low.change) / width) / (high.slope - low.slope)
        self.go_along(low.length + width * clamp(share, LEAST_CUT, 1 - LEAST_CUT))

    cdef void shorten(self, double end_slope, double excess) noexcept nogil:
        """The model has missed some curvature: spread along the step, or at one row's threshold."""
        cdef double t = self.length, slope = self.slope
        cdef double extra = end_slope - slope - t * self.curvature
        cdef double spread = -t * slope / (end_slope - slope) if end_slope > slope else t
        cdef double kink = t - excess / extra if extra > 0 else t
        if 0 < kink < t and slope + extra + kink * self.curvature < 0 < self.curvature:
            kink = -(slope + extra) / self.curvature
        self.go_along(min(spread, kink) if 0 < min(spread, kink) < SHORTER * t else t / 2)

    cdef void go_along(self, double length) noexcept nogil:
        self.length = length
        vec.scale(self.p, 1, &self.at[0], &self.next[0])
        vec.axpy(self.p, length, &self.move[0], &self.next[0])

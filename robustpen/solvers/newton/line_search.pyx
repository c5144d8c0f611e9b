"""The exact line search of the Huber loss."""

from libc.math cimport INFINITY, fabs, sqrt

from robustpen.solvers.core.kernels cimport vec


cdef double exact_step(Segment rows, double descent, double curvature, double reach) noexcept nogil:
    """Return the t in (0, reach] where -descent + t curvature + s . (u - clip(r - t s)) is zero.

    That slope is increasing and piecewise linear, so a bracketed Newton iteration needs no sort:
    it ends in one step from anywhere on the right piece.
    """
    cdef double[2] sums
    cdef double slope, guess, low = 0, high = INFINITY, t = min(1.0, reach)
    for _ in range(100):
        vec.huber_slope(rows.n, rows.r, rows.u, rows.s, rows.lo, rows.hi, t, sums)
        slope = t * curvature + sums[0] - descent
        if fabs(slope) <= 1e-3 * descent or (slope < 0 and t == reach):
            return t
        if slope < 0:
            low = t
        else:
            high = t
        if low == 0:  # the step if every row were an inlier cannot overshoot
            low = min(descent / (curvature + vec.dot(rows.n, rows.s, rows.s)), t)
        if high <= low * (1 + 1e-14):
            break
        guess = t - slope / (curvature + sums[1])
        if not low < guess < high:
            guess = 8 * low if high == INFINITY else sqrt(low) * sqrt(high)
        t = min(guess, reach)
    return low

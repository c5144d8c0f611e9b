"""What both forms of the simplex method share: how they break ties.

Ties make vertices degenerate, so they pivot on a response with a tiny, fixed perturbation and then
read the final basis with the true one. The dual point does not depend on the response, and the
perturbation shrinks until the basis is optimal for both.
"""

from libc.math cimport fabs, sqrt

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.linalg.abstract cimport not_implemented
from robustpen.solvers.linalg.kernels cimport vec

cdef enum:
    REPAIRS = 4  # rebuilds at one alpha: enough to shrink the perturbation to rounding

# In robust scales of y: far above rounding, and far below the tolerance. It shrinks by
# PERTURBATION_STEP while it puts values worth over MISFIT of the objective on the wrong side, until
# it is lost in rounding.
cdef double FIRST_PERTURBATION = 1e-9
cdef double PERTURBATION_STEP = 1000.0
cdef double MISFIT = 1e-11
cdef double LEAST_PERTURBATION = 2e-15
# Relative to the usual length of the dual point: a tenth of the slack that the duality gap allows.
cdef double PRICE_TOL = 1e-12
# Rounding that has built up to this in the prices calls for a new basis.
cdef double DRIFT = 1e-10
# The error of a basic value, relative to the sum of the coefficients.
cdef double ROUNDING = 1e-14
# In robust scales of y: a basic coefficient this small is degenerate. Under a weak penalty the
# limit falls in proportion, since the coefficient may be needed.
cdef double NEGLIGIBLE = 1e-11
cdef double WEAK_PENALTY = 0.01
# In robust scales of y: keeps the relative misfit of a perfect fit finite.
cdef double LEAST_COST = 1e-4


cdef double jitter(unsigned long long i) noexcept nogil:
    """A fixed pseudo-random number between -1 and 1 for row i (the SplitMix64 finaliser)."""
    i = (i + 1) * 0x9E3779B97F4A7C15ULL
    i = (i ^ (i >> 30)) * 0xBF58476D1CE4E5B9ULL
    i = (i ^ (i >> 27)) * 0x94D049BB133111EBULL
    return <long long>((i ^ (i >> 31)) >> 11) / 4503599627370496.0 - 1


cdef class PerturbedSimplex(Solver):
    def __init__(self, Objective objective):
        Solver.__init__(self, objective)
        self.kkt_scan, self.perturbation, self.stale = KKTScan(objective), FIRST_PERTURBATION, True
        self.price_tol = PRICE_TOL * sqrt(-vec.dot(self.n, &objective.lo[0], &objective.hi[0]))

    cdef void write_response(self, double* out) noexcept nogil:
        cdef double size = self.perturbation * self.objective.y_scale
        cdef int i
        for i in range(self.n):
            out[i] = self.objective.y[i] + size * self.columns.root_w[i] * jitter(i)

    cdef int solve(self) except -1 nogil:
        cdef double drift
        cdef bint is_sound
        self.stale = self.stale or self.attempt > 0
        for _ in range(REPAIRS + 1):
            is_sound = self.optimise()
            drift = self.read_dual()
            self.stale = not is_sound or drift > DRIFT
            if self.read_coefficients() > MISFIT and self.perturbation > LEAST_PERTURBATION:
                self.perturbation, self.stale = self.perturbation / PERTURBATION_STEP, True
            if not self.stale or self.iterations >= self.max_iter:
                break
        return 0

    cdef double rounding(self, double length) noexcept nogil:
        return ROUNDING * (length + self.objective.y_scale)

    cdef void set_coefficient(
        self, int j, double value, double side, double jump, double rounding
    ) noexcept nogil:
        cdef double least = NEGLIGIBLE * self.objective.y_scale * min(1.0, jump / WEAK_PENALTY)
        if value < 0 and self.penalty.positive[j]:
            return
        if (side * value if jump else fabs(value)) > max(rounding, least):
            self.coef[j] = value
            self.support.add(j)

    cdef double relative(self, double wrong, double total) noexcept nogil:
        return wrong / (total + LEAST_COST * self.objective.y_scale)

    cdef int optimise(self) except -1 nogil:
        return not_implemented("PerturbedSimplex.optimise")

    cdef double read_dual(self) except -1 nogil:
        return not_implemented("PerturbedSimplex.read_dual")

    cdef double read_coefficients(self) except -1 nogil:
        return not_implemented("PerturbedSimplex.read_coefficients")

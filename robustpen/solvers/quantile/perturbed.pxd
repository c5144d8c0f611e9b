from robustpen.solvers.core.kkt_scan cimport KKTScan
from robustpen.solvers.core.solver cimport Solver


cdef class PerturbedSimplex(Solver):
    cdef KKTScan kkt_scan
    # Whether the basis must be built anew.
    cdef bint stale
    cdef double perturbation, price_tol

    # Pivot to the optimum for the perturbed response; False if rounding got in the way.
    cdef int optimise(self) except -1 nogil
    # Set `dual`, with a step of iterative refinement; return the error that this found.
    cdef double read_dual(self) except -1 nogil
    # Set `coef` for the true response; return the relative cost of values left on the wrong side.
    cdef double read_coefficients(self) except -1 nogil

    # The perturbed response.
    cdef void write_response(self, double* out) noexcept nogil
    # The error of a basic value, given the sum of the sizes of the coefficients.
    cdef double rounding(self, double length) noexcept nogil
    # Select a basic column, unless it is degenerate. `jump` is that of its cost at zero.
    cdef void set_coefficient(
        self, int j, double value, double side, double jump, double rounding
    ) noexcept nogil
    cdef double relative(self, double wrong, double total) noexcept nogil

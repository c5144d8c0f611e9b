from robustpen.solvers.quantile.basis cimport Basis
from robustpen.solvers.quantile.perturbed cimport PerturbedSimplex
from robustpen.solvers.quantile.tableau cimport Tableau


cdef class Simplex(PerturbedSimplex):
    cdef Basis basis
    cdef Tableau tableau
    cdef double[::1] y, r, values, correction
    cdef int[::1] outside

    # Begin at the vertex of k basic columns and k rows on the fit.
    cdef void adopt(self, const int* active, const int* zeros, int k) noexcept nogil
    cdef void compute_residual(self, int k) noexcept nogil
    cdef int load_candidates(self) except -1 nogil

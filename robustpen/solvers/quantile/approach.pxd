cimport cython

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.quantile.band cimport Band
from robustpen.solvers.quantile.edges cimport Edges
from robustpen.solvers.quantile.nested_bands cimport NestedBands


@cython.final
cdef class Approach:
    cdef Objective objective
    cdef NestedBands bands
    cdef Edges edges
    # By position: the coefficients, their Newton step, and the model's gradient at its end.
    cdef double[::1] point, change, gradient
    # The model's Hessian, and whether it comes from the rows near the fit.
    cdef double[::1] hessian
    cdef bint is_local

    # Leave the vertex, and give each nonzero coefficient of a better point a free edge.
    cdef int run(self) except -1 nogil
    cdef int lift_rows(self, Band band) except -1 nogil
    cdef int estimate_hessian(self) except -1 nogil
    # Set `change`, and return how fast the objective falls along it.
    cdef double minimise_model(self) except -1 nogil
    # Go along `change`; return how many rows that crossed, or -1 if the band was too narrow.
    cdef int step(self, Band band, double descent) except -2 nogil

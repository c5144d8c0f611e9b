cimport cython
from cpython.ref cimport PyObject

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.core.solver cimport ColumnSet
from robustpen.solvers.quantile.band cimport Band

cdef enum:
    MOST_BANDS = 12  # each has at most about a third of the rows of the last


@cython.final
cdef class NestedBands:
    cdef Objective objective
    # The columns that the bands carry, and those that count in the lengths of the rows.
    cdef ColumnSet loaded, measured
    cdef int[::1] position
    # By position: each loaded column times the scores of the rows that are not held on the fit.
    cdef double[::1] products
    cdef int n_fitted
    # All rows, and the innermost band, which is number `depth`. Pointers need no lock to change.
    cdef Band whole
    cdef PyObject* inner
    cdef int depth
    cdef list owned
    cdef PyObject* bands[MOST_BANDS]
    # Steps taken so far, and their number when each band was chosen.
    cdef long steps
    cdef long born[MOST_BANDS]
    # What failed bands have taught: rows to add to the next, and a factor on its size.
    cdef double spare, caution

    # Start at a point, with no row held on the fit. The whole band's residuals must hold the
    # response, and `load` must follow.
    cdef int restart(self, Entries point) except -1 nogil
    # Take in a change of the loaded columns, of which the first `known` were loaded before and
    # keep their order. `scores` is n long, and overwritten.
    cdef int load(self, int known, double* scores) except -1 nogil
    # The scores of all rows, with 0 for those on the fit. The outer bands must have caught up.
    cdef void write_scores(self, double* scores) noexcept nogil
    # Fit the innermost band to a step of this slope for each unit of length, with `held` rows on
    # the fit. Returns whether `products` changed.
    cdef int adapt(self, double steepness, int held) except -1 nogil
    # Take the step that the innermost band has found, if that band can vouch for it.
    cdef int move(self, Band inner, Entries direction, double step) except -1 nogil
    # Note that the innermost band has changed.
    cdef int touch(self) noexcept nogil
    # Give up the innermost band, which could not hold a step.
    cdef int retreat(self) except -1 nogil
    # Bring all bands up to date; False if some row outside the innermost one had changed side.
    cdef int verify(self) except -1 nogil
    cdef int leave(self) except -1 nogil
    cdef int catch_up(self, int depth) except -1 nogil
    cdef void enter(self, int depth) noexcept nogil

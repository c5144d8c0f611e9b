# A number for each of some columns: coefficients, or products with a dual point.
cdef struct Entries:
    int size
    const int* which
    const double* values


cdef class ColumnPenalty:
    # The factors of the two parts. Only a solver that works one coefficient at a time reads them.
    cdef readonly double[::1] l1, l2
    cdef bint has_ridge
    cdef readonly bint has_groups, has_signs
    # The columns whose coefficient must not be negative.
    cdef const unsigned char[::1] positive
    cdef double[::1] base_l1, inverse_l1, work
    cdef unsigned char[::1] is_nonzero

    # All else follows from these two. The L1 part's gradient is l1 times `out`: here the sign.
    cdef void subgradient(self, Entries point, double* out) noexcept nogil
    # What of each product counts against its bound alpha l1, if it may be `slack` larger.
    cdef void magnitudes(self, Entries products, double slack, double* out) noexcept nogil
    # The columns that enter and leave with column j, itself included, if there are others.
    cdef Entries group_of(self, int j) noexcept nogil

    # The penalty of a point, at alpha = 1.
    cdef double value(self, Entries point) noexcept nogil
    # Its gradient in the nonzero coefficients, at alpha = 1.
    cdef void gradient(self, Entries point, double* out) noexcept nogil
    cdef bint is_unpenalised(self, int j) noexcept nogil
    # Multiply the L1 factors of some columns, as a step of SCAD or MCP does; and undo that.
    cdef void reweight(self, Entries factors) noexcept nogil
    cdef void reset(self, Entries factors) noexcept nogil

    # The largest distance of the loss's gradient from alpha times the subdifferential.
    # `products` go with the point's columns, and `found` holds every column that may exceed its
    # bound.
    cdef double violation(
        self, double alpha, Entries point, const double* products, Entries found
    ) noexcept nogil
    # The dual norm of the L1 part, over the columns that exceed their bound by more than `slack`
    # (0 if none does). A ridge part needs no bound, so `skip_ridge` leaves its columns out.
    cdef double dual_norm(
        self, double alpha, Entries found, double slack, bint skip_ridge
    ) noexcept nogil
    # The penalty's terms of the duality gap, at `s` times a dual point that makes them finite.
    cdef double fenchel_gap(
        self, double alpha, double s, Entries point, const double* products, Entries found
    ) noexcept nogil

    # out[a] = how far product a lies beyond its bound at alpha = `level`.
    cdef void excess(self, double level, Entries products, double* out) noexcept nogil
    # List the positions whose product is within `slack` of that bound or beyond; return how many.
    # Signs are ignored, which only lengthens the list.
    cdef int select(self, double level, double slack, Entries products, int* out) noexcept nogil
    # The same for the products of all columns.
    cdef int select_all(
        self, double level, double slack, const double* products, int* out
    ) noexcept nogil
    # The dual norm, before any reweighting, of a change of the gradient in penalised columns.
    cdef double change(self, Entries difference) noexcept nogil
    cdef double change_of_all(self, const double* before, const double* after) noexcept nogil

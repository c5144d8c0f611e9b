cimport cython


@cython.final
cdef class Cholesky:
    # The lower factor, column-major.
    cdef double[::1] matrix
    cdef int ld, size

    cdef double* column(self, int a) noexcept nogil
    # Make room for `size` rows and columns, keeping the factor.
    cdef int reserve(self, int size) except -1 nogil
    # Factor the matrix whose lower triangle was written in place; False if it is not definite.
    cdef bint factor(self, int size) noexcept nogil
    cdef void forward(self, double* x) noexcept nogil
    # Some of the steps of `forward`, for a caller that looks at x in between.
    cdef void eliminate(self, int first, int last, double* x) noexcept nogil
    cdef void backward(self, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
    # Add a last row and column x (size + 1 long, overwritten). Returns the squared pivot before
    # it is raised to `least`.
    cdef double append(self, double* x, double least) noexcept nogil
    cdef void remove(self, int a, double* buffer) noexcept nogil
    # Add sign * x x' from row `first` on (x is overwritten); False if that is not definite.
    cdef bint update(self, double* x, double sign, int first) noexcept nogil

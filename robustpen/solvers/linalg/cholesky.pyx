"""A Cholesky factor that follows its matrix through small changes."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_lapack cimport dpotrf

from robustpen.solvers.linalg.kernels cimport round_up, scratch, vec

cdef enum:
    SMALL = 128  # up to this size LAPACK spends longer copying blocks than multiplying them
    PANEL = 4  # columns solved together: each call of a kernel must wait for the last one's result


@cython.final
cdef class Cholesky:
    def __init__(self):
        self.matrix = scratch(0)

    cdef double* column(self, int a) noexcept nogil:
        return &self.matrix[<Py_ssize_t>self.ld * a]

    cdef int reserve(self, int size) except -1 nogil:
        cdef int a, ld
        if size <= self.ld:
            return 0
        # An odd number of cache lines for each column keeps a row out of a single cache set.
        ld = round_up(size + size // 2 + 32, 16) + 8
        with gil:
            larger = scratch(<Py_ssize_t>ld * ld)
            for a in range(self.size):
                memcpy(&larger[<Py_ssize_t>ld * a], self.column(a), self.size * sizeof(double))
            self.matrix, self.ld = larger, ld
        return 0

    cdef bint factor(self, int size) noexcept nogil:
        cdef const double* earlier[SMALL]
        cdef double amounts[SMALL]
        cdef double* column
        cdef int a, b, info = 0
        if size > SMALL:
            dpotrf("L", &size, self.column(0), &self.ld, &info)
        for a in range(size if size <= SMALL else 0):
            column = self.column(a) + a
            for b in range(a):
                earlier[b], amounts[b] = self.column(b) + a, -self.column(b)[a]
            vec.combine(size - a, a, earlier, amounts, column)
            if not column[0] > 0:
                info = 1
                break
            vec.scale(size - a, 1 / sqrt(column[0]), column, column)
        self.size = 0 if info else size
        return info == 0

    cdef void forward(self, double* x) noexcept nogil:
        self.eliminate(0, self.size, x)

    cdef void eliminate(self, int first, int last, double* x) noexcept nogil:
        cdef const double* below[PANEL]
        cdef double amounts[PANEL]
        cdef int a, b, end
        while first < last:
            end = min(first + <int>PANEL, last)
            for a in range(first, end):
                x[a] *= 1 / self.column(a)[a]
                for b in range(a + 1, end):
                    x[b] -= x[a] * self.column(a)[b]
                below[a - first], amounts[a - first] = self.column(a) + end, -x[a]
            vec.combine(self.size - end, end - first, below, amounts, x + end)
            first = end

    cdef void solve(self, double* x) noexcept nogil:
        self.forward(x)
        self.backward(x)

    cdef void backward(self, double* x) noexcept nogil:
        cdef const double* below[PANEL]
        cdef double known[PANEL]
        cdef int a, b, first, end = self.size
        while end:
            first = max(end - <int>PANEL, 0)
            for a in range(first, end):
                below[a - first] = self.column(a) + end
            vec.dots(self.size - end, end - first, below, x + end, known)
            for a in range(end - 1, first - 1, -1):
                for b in range(end - 1, a, -1):
                    known[a - first] += x[b] * self.column(a)[b]
                x[a] = (x[a] - known[a - first]) * (1 / self.column(a)[a])
            end = first

    cdef double append(self, double* x, double least) noexcept nogil:
        cdef int a, k = self.size
        self.forward(x)
        cdef double pivot = x[k] - vec.dot(k, x, x)
        x[k] = sqrt(max(pivot, least))
        for a in range(k + 1):
            self.column(a)[k] = x[a]
        self.size += 1
        return pivot

    cdef void remove(self, int a, double* buffer) noexcept nogil:
        cdef int b, k = self.size - 1
        memcpy(buffer + a, self.column(a) + a + 1, (k - a) * sizeof(double))
        for b in range(a):
            memmove(self.column(b) + a, self.column(b) + a + 1, (k - a) * sizeof(double))
        for b in range(a, k):
            memcpy(self.column(b) + b, self.column(b + 1) + b + 1, (k - b) * sizeof(double))
        self.size = k
        self.update(buffer, 1, a)

    cdef bint update(self, double* x, double sign, int first) noexcept nogil:
        cdef double* column
        cdef double square, inverse
        cdef int a
        for a in range(first, self.size):
            column = self.column(a)
            square, inverse = column[a] * column[a] + sign * x[a] * x[a], 1 / column[a]
            if not square > 0:
                return False
            column[a] = sqrt(square)
            vec.rotate(self.size - a - 1, column[a] * inverse, x[a] * inverse, sign,
                       column + a + 1, x + a + 1)
        return True

"""Normal distributions of a few columns, with gaps. A row's result depends on that row alone.

With the precision matrix P, cell a of a centred row z has the variance 1 / P[a, a] given the other
cells, and lies (P z)[a] / P[a, a] above its mean. Sweeping P on a cell leaves that cell out of
what is given.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, log, log1p
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

cdef extern from *:
    """
    static inline void add(double *to, double factor, const double *x, int size) {
        #pragma omp simd
        for (int b = 0; b < size; b++) to[b] += factor * x[b];
    }
    static inline double dot(const double *x, const double *y, int size) {
        double total = 0;
        #pragma omp simd reduction(+:total)
        for (int b = 0; b < size; b++) total += x[b] * y[b];
        return total;
    }
    """
    void add(double* to, double factor, const double* x, int size) noexcept nogil
    double dot(const double* x, const double* y, int size) noexcept nogil

# Added to each variance, so that equal columns leave six digits in the inverse.
cdef double JITTER = 1e-10


cdef inline void sweep(double* A, int size, int k) noexcept nogil:
    """Sweep a symmetric matrix on k. Sweeping on every k gives minus its inverse."""
    cdef int a, b
    cdef double* pivot = A + k * size
    cdef double* row
    cdef double factor, inverse = 1 / pivot[k]
    for a in range(size):
        if a != k:
            row = A + a * size
            factor = row[k] * inverse
            for b in range(size):
                row[b] -= factor * pivot[b]
            row[k] = factor
    for b in range(size):
        pivot[b] *= inverse
    pivot[k] = -inverse


cdef void invert(const double* S, double* P, int size) noexcept nogil:
    cdef int a
    for a in range(size * size):
        P[a] = S[a]
    for a in range(size):
        P[a * size + a] += JITTER
    for a in range(size):
        sweep(P, size, a)
    for a in range(size * size):
        P[a] = -P[a]


def inverses(const double[:, :, ::1] covariances):
    """Return the inverse of each matrix."""
    result = np.empty_like(covariances)
    cdef double[:, :, ::1] P = result
    cdef Py_ssize_t g
    with nogil:
        for g in range(P.shape[0]):
            invert(&covariances[g, 0, 0], &P[g, 0, 0], P.shape[1])
    return result


@cython.final
cdef class RowSweep:
    """One centred row ``z``, and the parts of P and P z for its ``size`` cells in question."""

    cdef double[::1] z, product, part
    cdef int[::1] places
    cdef int width, size

    def __init__(self, int width):
        self.width = width
        self.z, self.product = np.zeros((2, width))
        self.part = np.zeros(width * width)
        self.places = np.zeros(width, np.intc)

    cdef inline void put(self, int a, double value, bint doubtful) noexcept nogil:
        """Set cell a; cell 0 begins a new row."""
        if a == 0:
            self.size = 0
        self.z[a] = 0 if isnan(value) else value
        if doubtful or isnan(value):
            self.places[self.size] = a
            self.size += 1

    cdef inline void multiply(self, const double* P) noexcept nogil:
        cdef int a, b
        cdef const double* row
        for a in range(self.size):
            row = P + self.places[a] * self.width
            self.product[a] = dot(row, &self.z[0], self.width)
            for b in range(self.size):
                self.part[a * self.size + b] = row[self.places[b]]

    cdef inline double precision(self, int a) noexcept nogil:
        """Negative for a cell that is left out."""
        return self.part[a * self.size + a]

    cdef inline void leave_out(self, int k) noexcept nogil:
        """For the cells left out, ``product`` is the residual, ``part`` minus its covariance."""
        cdef int a
        cdef double residual = self.product[k] / self.precision(k)
        for a in range(self.size):
            self.product[a] -= self.part[k * self.size + a] * residual
        self.product[k] = residual
        sweep(&self.part[0], self.size, k)


cdef void em_step(
    RowSweep row, const double* block, int n, const double* P, double* mean, double* S,
    double* filled,
) noexcept nogil:
    """Replace the mean and the covariance S by their expectations, given the cells that are there.

    Without P, the columns are taken to be independent and standard.
    """
    cdef int a, b, w = row.width
    cdef Py_ssize_t i
    cdef double share = 1.0 / n
    cdef double* z
    for a in range(w * w):
        S[a] = 0
    for i in range(n):
        z, row.size = filled + i * w, 0
        for a in range(w):
            z[a] = block[i * w + a]
            row.size += isnan(z[a]) != 0
        if row.size and P == NULL:
            for a in range(w):
                S[a * w + a] += isnan(z[a]) != 0
                z[a] = 0 if isnan(z[a]) else z[a]
        elif row.size:
            for a in range(w):
                row.put(a, z[a] - mean[a], False)
            row.multiply(P)
            for a in range(row.size):
                row.leave_out(a)
            for a in range(row.size):
                z[row.places[a]] = mean[row.places[a]] - row.product[a]
                for b in range(row.size):
                    S[row.places[a] * w + row.places[b]] -= row.part[a * row.size + b]
    dgemm("N", "T", &w, &w, &n, &share, filled, &w, filled, &w, &share, S, &w)
    for a in range(w):
        mean[a] = 0
    for i in range(n):
        add(mean, share, filled + i * w, w)
    for a in range(w):
        add(S + a * w, -mean[a], mean, w)


def moments(
    const double[:, ::1] columns,
    const int[:, ::1] members,
    int n_targets,
    Py_ssize_t most_rows,
    int most_steps,
    double tolerance,
):
    """Return the means and covariances of sets of standardised columns with gaps, by EM.

    It ends when the variance of each of a set's first ``n_targets`` columns, given the others,
    changes by less than the share ``tolerance``. A lone target is studied in the rows that have it.
    """
    cdef int a, step, w = members.shape[1]
    cdef Py_ssize_t g, i, n, seen, due, length = columns.shape[1]
    means, covariances = np.zeros((members.shape[0], w)), np.zeros((members.shape[0], w, w))
    cdef double[:, ::1] mean = means, block = np.empty((min(most_rows, length), w))
    cdef double[:, ::1] P = np.empty((w, w))
    cdef double[:, :, ::1] S = covariances
    cdef double[:, ::1] filled = np.empty_like(block)
    cdef double[::1] before = np.empty(w)
    cdef RowSweep row = RowSweep(w)
    cdef bint settled, gaps
    with nogil:
        for g in range(members.shape[0]):
            seen, n, due, gaps = 0, 0, 0, False
            for i in range(length):
                seen += n_targets > 1 or not isnan(columns[members[g, 0], i])
            for i in range(length):
                if n_targets > 1 or not isnan(columns[members[g, 0], i]):
                    due += min(most_rows, seen)  # spreads the rows that are taken evenly
                    if due >= seen:
                        for a in range(w):
                            block[n, a] = columns[members[g, a], i]
                            gaps |= isnan(block[n, a])
                        due, n = due - seen, n + 1
            for a in range(w):
                S[g, a, a], before[a] = 1, 0
            for step in range(most_steps if n else 0):
                em_step(row, &block[0, 0], n, &P[0, 0] if step else NULL, &mean[g, 0],
                        &S[g, 0, 0], &filled[0, 0])
                if not gaps or step == most_steps - 1:
                    break
                invert(&S[g, 0, 0], &P[0, 0], w)
                settled = True
                for a in range(n_targets):
                    settled &= fabs(P[a, a] - before[a]) < tolerance * P[a, a]
                    before[a] = P[a, a]
                if settled:
                    break
    return means, covariances


def predictions(
    const double[:, ::1] Z,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns,
    const int[:, ::1] members,
    const double[:, ::1] mean,
    const double[:, :, ::1] P,
):
    """Return the mean of each listed cell, given those of its neighbours that are there."""
    result = np.empty(rows.shape[0])
    cdef double[::1] predicted = result
    cdef RowSweep row = RowSweep(members.shape[1])
    cdef Py_ssize_t c, j
    cdef int a
    with nogil:
        for c in range(rows.shape[0]):
            j = columns[c]
            row.put(0, 0, True)
            for a in range(1, row.width):
                row.put(a, Z[rows[c], members[j, a]] - mean[j, a], False)
            row.multiply(&P[j, 0, 0])
            for a in range(row.size):
                row.leave_out(a)
            predicted[c] = mean[j, 0] - row.product[0]
    return result


cdef inline double surprise(double product, double precision, double df) noexcept nogil:
    """Minus the log of a residual's t density, up to a constant."""
    return (df + 1) / 2 * log1p(product * product / precision / df) - log(precision) / 2


cdef double target_odds(
    RowSweep row, const double* prior, const double* slack, double df
) noexcept nogil:
    """The log odds of cell 0, once the neighbours that seem wrong are left out, the worst first."""
    cdef int a, _, worst = 0
    cdef double odds = -INFINITY, square, largest, factor, product, precision, other
    for _ in range(row.size):
        worst, largest, odds = -1, 0, -INFINITY
        for a in range(row.size):
            product, precision = row.product[a], row.precision(a)
            if precision > 0 and product / precision / slack[a] > 1:
                square = product * product / precision
                if a == 0:
                    odds = prior[0] + surprise(product, precision, df)
                if square > largest and prior[a] + surprise(product, precision, df) > 0:
                    worst, largest = a, square
        if worst <= 0:
            break
        row.leave_out(worst)
    # Two wrong cells may vouch for each other.
    for a in range(1, row.size if worst < 0 else 0):
        if row.precision(a) > 0:
            factor = row.part[a] / row.precision(a)
            product = row.product[0] - factor * row.product[a]
            precision = row.precision(0) - factor * row.part[a]
            if product / precision / slack[0] > 1:
                other = prior[a] + surprise(row.product[a], row.precision(a), df)
                odds = max(odds, min(other, 0) + prior[0] + surprise(product, precision, df))
    return odds


def log_odds(
    const double[:, ::1] Z,
    const int[:, ::1] suspect,
    const double[::1] prior,
    const double[::1] slack,
    const int[:, ::1] members,
    const double[:, ::1] mean,
    const double[:, :, ::1] P,
    double df,
):
    """Return the log odds that each suspect cell is wrong.

    ``suspect`` is a cell's position in ``prior`` and ``slack``, or -1. The odds are ``prior`` plus
    the surprise of the cell's residual; but none, unless that exceeds the signed ``slack``.
    """
    result = np.empty(prior.shape[0])
    cdef double[::1] odds = result
    cdef double[:, ::1] own = np.zeros((2, members.shape[1]))
    cdef RowSweep row = RowSweep(members.shape[1])
    cdef Py_ssize_t i, j
    cdef int a, c
    with nogil:
        for i in range(Z.shape[0]):
            for j in range(Z.shape[1]):
                if suspect[i, j] < 0:
                    continue
                for a in range(row.width):
                    row.put(a, Z[i, members[j, a]] - mean[j, a], suspect[i, members[j, a]] >= 0)
                row.multiply(&P[j, 0, 0])
                for a in range(row.size):
                    c = suspect[i, members[j, row.places[a]]]
                    if c < 0:
                        row.leave_out(a)
                    else:
                        own[0, a], own[1, a] = prior[c], slack[c]
                odds[suspect[i, j]] = target_odds(row, &own[0, 0], &own[1, 0], df)
    return result

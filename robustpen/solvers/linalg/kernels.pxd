cdef extern from "linalg/simd.h" nogil:
    # Fills the score, weight psi(r) / r and curvature psi'(r) of each row, and returns the summed
    # loss. A row of width 0 gets zeros.
    ctypedef double (*RowTerms)(
        int n, const double* r, const double* width, double* u, double* weight, double* curvature
    ) noexcept nogil

    ctypedef struct Pair:
        double first, second

    ctypedef struct Kernels:
        const char* name
        double (*dot)(int n, const double* x, const double* y) noexcept nogil
        # y += a x
        void (*axpy)(int n, double a, const double* x, double* y) noexcept nogil
        # y += a x; returns y . y
        double (*axpy_square)(int n, double a, const double* x, double* y) noexcept nogil
        # out = a x
        void (*scale)(int n, double a, const double* x, double* out) noexcept nogil
        # out = x y, entry by entry
        void (*multiply)(int n, const double* x, const double* y, double* out) noexcept nogil
        # out[j] = columns[j] . u
        void (*dots)(
            int n, int m, const double** columns, const double* u, double* out
        ) noexcept nogil
        # out[m k + j] += column j of x . column k of u, for m and `count` columns of n entries
        void (*cross)(
            int n, int m, const double* x, Py_ssize_t ldx, int count, const double* u,
            Py_ssize_t ldu, double* out,
        ) noexcept nogil
        # out += sum of coef[j] columns[j]
        void (*combine)(
            int n, int m, const double** columns, const double* coef, double* out
        ) noexcept nogil
        # column = (column + sign s x) / c, then x = c x - s column
        void (*rotate)(
            int n, double c, double s, double sign, double* column, double* x
        ) noexcept nogil
        # out += x²
        void (*add_squares)(int n, const double* x, double* out) noexcept nogil
        # out = 1 / sqrt(x + shift)
        void (*inverse_roots)(int n, const double* x, double shift, double* out) noexcept nogil
        # out = minimum, maximum, mean; w sums to 1
        void (*extent)(int n, const double* x, const double* w, double* out) noexcept nogil
        # sum of w ((x - mean) factor)^2
        double (*variance)(
            int n, const double* x, const double* w, double mean, double factor
        ) noexcept nogil
        # x = (x - centre) factor root_w
        void (*standardise)(
            int n, double* x, const double* root_w, double centre, double factor
        ) noexcept nogil
        # out = x factor, rounded
        void (*quantise)(int n, const double* x, double factor, short* out) noexcept nogil
        # out[j] = factor (column which[j], or j without a list) . u; n is a multiple of 32
        void (*sketch_dots)(
            int n, int m, const short* sketch, const int* which, const short* u, double factor,
            double* out,
        ) noexcept nogil
        # lists where abs(g) >= level v - slack, and returns how many
        int (*select_above)(
            int n, const double* g, const double* v, double level, double slack, int* out
        ) noexcept nogil
        # lists where x <= level, and returns how many
        int (*select_below)(int n, const double* x, double level, int* out) noexcept nogil
        # lists where a != b, and returns how many
        int (*select_unequal)(int n, const double* a, const double* b, int* out) noexcept nogil
        # the largest abs(a - b) factor
        double (*max_change)(
            int n, const double* a, const double* b, const double* factor
        ) noexcept nogil
        # u = r clipped to [lo, hi]; returns u . u
        double (*clip)(
            int n, const double* r, const double* lo, const double* hi, double* u
        ) noexcept nogil
        # out = s . (u - clip(r - t s)), and its derivative in t
        void (*huber_slope)(
            int n, const double* r, const double* u, const double* s, const double* lo,
            const double* hi, double t, double* out,
        ) noexcept nogil
        # u = r clipped to +-hi; out += u . r, u . (r clipped to +-reach), u . u
        void (*huber_sums)(
            int n, const double* r, const double* hi, const double* reach, double* u, double* out
        ) noexcept nogil
        # out = factor times the distance from r to the nearer end, negative outside
        void (*margins)(
            int n, const double* r, const double* floor, const double* ceiling,
            const double* factor, double* out,
        ) noexcept nogil
        # out = the sums of the check loss and of u r; then both with r clipped to +-reach
        void (*check_sums)(
            int n, const double* r, const double* lo, const double* hi, const double* reach,
            const double* u, double* out,
        ) noexcept nogil
        # out = the t at which value - t sign edge reaches zero from its side; returns the least
        double (*breakpoints)(
            int n, const double* value, const double* side, const double* edge, double sign,
            double tiny, double* out,
        ) noexcept nogil
        double (*minimum)(int n, const double* x) noexcept nogil
        void (*prefetch)(int n, const double* x) noexcept nogil
        # out[ld j + k] = rows[k][j], for eight rows of m entries
        void (*transpose)(int m, const double** rows, double* out, Py_ssize_t ld) noexcept nogil
        # r[ld k + i] -= sum of coef[m k + j] columns[j][i], for `count` points; r has room for a
        # multiple of three
        void (*subtract_fits)(
            int n, int m, const double** columns, int count, const double* coef, double* r,
            Py_ssize_t ld,
        ) noexcept nogil
        # out[m k + j] += columns[j] . (u + ld k), for `count` points
        void (*add_products)(
            int n, int m, const double** columns, int count, const double* u, Py_ssize_t ld,
            double* out,
        ) noexcept nogil
        # As huber_sums, with a reach of `far` times hi. Also sets `inside` to 1 where u is r and
        # else to 0, lists where that is not h, and returns how many. The list needs 8 spare places.
        int (*huber_terms)(
            int n, const double* r, const double* hi, double far, const double* h, double* u,
            double* inside, double* out, int* changed,
        ) noexcept nogil
        # z . u, and the sum of z^2 over the inliers, where u = r
        Pair (*huber_column)(
            int n, const double* z, const double* r, const double* u
        ) noexcept nogil
        # next_r = r - t z, and next_u its clip. Returns z . (next_u - u), and how far the Huber
        # loss ends above its tangent, in a form that a huge residual cannot cancel.
        Pair (*huber_move)(
            int n, double t, const double* z, const double* r, const double* u, const double* lo,
            const double* hi, double* next_r, double* next_u,
        ) noexcept nogil
        # z . u, and the sum of v z^2
        Pair (*weighted_column)(
            int n, const double* z, const double* v, const double* u
        ) noexcept nogil
        # r -= t z, and u -= t v z
        void (*weighted_move)(
            int n, double t, const double* z, const double* v, double* r, double* u
        ) noexcept nogil
        # out = 1 where a == b, and else 0
        void (*mark_equal)(int n, const double* a, const double* b, double* out) noexcept nogil
        RowTerms exponential, student, tukey


cdef Kernels vec

# Zeroed arrays that start on a cache line and have room for one more element.
cdef double[::1] doubles(Py_ssize_t size)
cdef int[::1] ints(Py_ssize_t size)
cdef short[::1] shorts(Py_ssize_t size)
# The same, with whatever the memory held.
cdef double[::1] scratch(Py_ssize_t size)

# malloc, or a MemoryError.
cdef void* allocate(size_t size) except NULL nogil

# A binary min-heap on keys, with the items moved alongside.
cdef void heapify(int size, double* keys, int* items) noexcept nogil
# Moves the least entry to position size - 1 and leaves a heap of the others.
cdef void heap_pop(int size, double* keys, int* items) noexcept nogil


cdef inline double clamp(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef inline int round_up(int size, int multiple) noexcept nogil:
    return (size + multiple - 1) // multiple * multiple

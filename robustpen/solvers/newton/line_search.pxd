# The rows of a Huber line search: residuals, scores, their change per unit t, and thresholds.
cdef struct Segment:
    int n
    const double* r
    const double* u
    const double* s
    const double* lo
    const double* hi


cdef double exact_step(Segment rows, double descent, double curvature, double reach) noexcept nogil

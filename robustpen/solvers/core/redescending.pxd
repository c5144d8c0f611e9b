cdef struct Shape:
    double value  # the loss over the squared width
    double weight  # psi(r) / r
    double curvature  # psi'(r)


cdef class Redescending:
    # The loss where (r / width)^2 = z.
    cdef Shape at(self, double z) noexcept nogil
    # Fills the score, weight and curvature of each row, and returns the summed loss.
    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil

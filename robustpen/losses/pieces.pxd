cdef struct Terms:
    double value
    double psi
    double slope


cdef class Pieces:
    cdef readonly tuple arrays
    cdef const double[::1] edges
    cdef const double[:, ::1] rows
    cdef const int[:, ::1] first
    cdef long long lowest_bucket, buckets

    cdef Terms at(self, double z) noexcept nogil

"""The redescending losses, compiled. ``robustpen.losses`` states their formulas."""

from libc.math cimport exp, fabs, log1p


cdef class Redescending:
    """A loss that is concave in r², so that its weights give a quadratic that lies above it."""

    cdef Shape at(self, double z) noexcept nogil:
        return Shape(z / 2, 1, 1)

    cdef double evaluate(
        self, int n, const double* r, const double* width, double* u, double* weight,
        double* curvature,
    ) noexcept nogil:
        cdef double ratio, total = 0
        cdef Shape shape
        cdef int i
        for i in range(n):
            ratio = min(fabs(r[i]) / width[i], 1e150)
            shape = self.at(ratio * ratio)
            total += shape.value * width[i] * width[i]
            u[i], weight[i], curvature[i] = shape.weight * r[i], shape.weight, shape.curvature
        return total


cdef class Exponential(Redescending):
    cdef Shape at(self, double z) noexcept nogil:
        cdef double x = z / 2, weight = exp(-x) if x < 300 else 0
        # Near zero 1 - weight cancels; the series is as exact as expm1 and much cheaper.
        cdef double value = 1 - weight
        if x < 1e-2:
            value = x * (1 - x * (1 / 2. - x * (1 / 6. - x * (1 / 24. - x * (1 / 120. - x / 720)))))
        return Shape(value, weight, weight * (1 - z))


cdef class Student(Redescending):
    cdef Shape at(self, double z) noexcept nogil:
        cdef double weight = 1 / (1 + z)
        return Shape(log1p(z) / 2, weight, weight * (2 * weight - 1))


cdef class Tukey(Redescending):
    cdef Shape at(self, double z) noexcept nogil:
        z = min(z, 1.0)
        return Shape(z * (3 - z * (3 - z)) / 6, (1 - z) * (1 - z), (1 - z) * (1 - 5 * z))


COMPILED = {"exponential": Exponential, "student": Student, "tukey": Tukey}

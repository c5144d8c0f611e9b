"""Newton steps that bring the simplex method near the optimum.

Over many rows the check loss is nearly smooth: its Hessian is the Gram matrix of the rows, weighted
by the density of each residual at zero. A few proximal Newton steps cross all but a few of the rows
that would take several pivots for each column. They end at no vertex, and prove nothing.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport copysign, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport clamp, scratch, vec

# Steps go on, up to so many, while they cross this many rows for each column and a few more.
cdef double MOST_STEPS = 10
cdef double CROSSED_PER_COLUMN = 2
cdef double FEW_ROWS = 20
# A band gives the Hessian if that takes at most this many passes' worth of products.
cdef double HESSIAN_PASSES = 4
# The share of the Hessian that comes from all rows, for the directions that the band misses.
cdef double GLOBAL_SHARE = 0.05
# Coordinate descent on the model ends at a sweep with this share of the gain so far.
cdef double MOST_SWEEPS = 300
cdef double LAST_SWEEP = 3e-3


@cython.final
cdef class Approach:
    def __init__(self, NestedBands bands, Edges edges):
        self.objective, self.bands, self.edges = bands.objective, bands, edges
        self.point, self.change, self.gradient = [scratch(self.objective.p) for _ in range(3)]
        self.hessian = scratch(0)

    cdef int run(self) except -1 nogil:
        cdef int a, crossed, q = self.edges.width
        cdef double descent, length
        if <Py_ssize_t>q * q >= self.hessian.shape[0]:
            with gil:
                self.hessian = scratch(2 * <Py_ssize_t>q * q)
        memset(&self.point[0], 0, q * sizeof(double))
        for a in range(self.edges.size):
            self.point[self.bands.position[self.edges.basic[a]]] = self.edges.value[a]
        self.lift_rows(<Band>self.bands.inner)
        self.is_local = False
        for _ in range(<int>MOST_STEPS):
            if not self.is_local:
                self.estimate_hessian()
            descent = self.minimise_model()
            if not descent > 0:
                break
            self.edges.aim(&self.change[0])
            length = sqrt(self.edges.measure())
            if self.bands.adapt(descent / length, self.edges.size):
                continue
            crossed = self.step(<Band>self.bands.inner, descent)
            if crossed < 0:
                self.bands.retreat()
            elif crossed < CROSSED_PER_COLUMN * self.edges.direction.size + FEW_ROWS:
                break
        self.edges.loosen(&self.point[0])
        return 0

    cdef int lift_rows(self, Band band) except -1 nogil:
        cdef int c, row
        for c in range(self.edges.width):
            row = self.edges.variable[c] - self.objective.p
            if row >= 0:
                band.set_side(band.place_of(row), 1 if self.edges.price[c] > 0 else -1,
                              &self.bands.products[0])
        return self.bands.touch()

    cdef int estimate_hessian(self) except -1 nogil:
        cdef int a, depth = 1, q = self.edges.width
        cdef double* hessian = &self.hessian[0]
        cdef double local = 0, overall = 0, factor = 1 / self.edges.softness
        memset(hessian, 0, <size_t>q * q * sizeof(double))
        self.is_local = self.bands.depth > 0
        if self.is_local:
            while depth < self.bands.depth and (
                <double>q * (<Band>self.bands.bands[depth]).size > HESSIAN_PASSES * self.objective.n
            ):
                depth += 1
            (<Band>self.bands.bands[depth]).add_hessian(hessian)
            for a in range(q):
                local += hessian[<Py_ssize_t>(q + 1) * a]
                overall += self.edges.gram(a)[a]
            factor = GLOBAL_SHARE * local / overall
        for a in range(q):
            vec.axpy(q, factor, self.edges.gram(a), hessian + <Py_ssize_t>q * a)
        return 0

    cdef double minimise_model(self) except -1 nogil:
        cdef const int* loaded = &self.bands.loaded.items[0]
        cdef const double* column
        cdef double b, pull, move, gain, total = 0, descent = 0
        cdef int a, q = self.edges.width
        memset(&self.change[0], 0, q * sizeof(double))
        memcpy(&self.gradient[0], &self.bands.products[0], q * sizeof(double))
        for _ in range(<int>MOST_SWEEPS):
            gain = 0
            for a in range(q):
                column, b = &self.hessian[<Py_ssize_t>q * a], self.point[a] + self.change[a]
                pull = self.gradient[a] + column[a] * b
                pull -= clamp(pull, self.edges.cost(loaded[a], -1), self.edges.cost(loaded[a], 1))
                move = pull / column[a] - b
                if move:
                    self.change[a] = pull / column[a] - self.point[a]
                    vec.axpy(q, -move, column, &self.gradient[0])
                    gain += column[a] * move * move
            total += gain
            self.objective.tick(<double>q * q)
            if not gain > LAST_SWEEP * total:
                break
        # The penalty is convex, so its change over the whole step bounds its slope.
        for a in range(q):
            b, move = self.point[a], self.change[a]
            descent += self.bands.products[a] * move
            descent += b * self.edges.cost(loaded[a], copysign(1, b))
            descent -= (b + move) * self.edges.cost(loaded[a], copysign(1, b + move))
        return descent if descent > 0 else 0

    cdef int step(self, Band band, double descent) except -2 nogil:
        cdef double step = 1
        memset(&band.speed[0], 0, band.size * sizeof(double))
        band.accumulate(self.edges.direction, 1, &band.speed[0])
        band.search(0, -descent, DBL_MIN, &step, True)
        if not self.bands.move(band, self.edges.direction, step):
            return -1
        vec.axpy(self.edges.width, step, &self.change[0], &self.point[0])
        band.turn_found(&self.bands.products[0])
        return band.count

"""Bands within bands, so that a step costs in proportion to the rows that it crosses.

Steps are searched for on the innermost band alone. When the fit has moved by about that band's
width, the next one out catches up, and a new band is chosen round the fit. All this is only a guess
at which rows matter: `verify` has the last word.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY
from libc.string cimport memset

from robustpen.solvers.linalg.kernels cimport ints, scratch, vec

# A band has this many rows for each that a step should cross, so that it lasts for several; this
# many for each row on the fit; and these few more.
cdef double ROWS_PER_CROSSING = 7
cdef double ROWS_PER_HELD = 3
cdef double FEWEST_ROWS = 64
# Its share of the band outside it. A wider one saves less than it costs to choose, and after a
# narrower one the outer band would have to catch up too often.
cdef double LARGEST_SHARE = 0.2
cdef double LEAST_SHARE = 0.03
# It is left when some row has moved to this many radii from the fit, or when it has under this
# share of the rows that a step calls for.
cdef double MOST_STRAIN = 3
cdef double TOO_NARROW = 0.25
# After a band that lasted for fewer steps than this, the next has this many times its rows to
# spare. They fall by this factor at each step.
cdef double SHORT_LIFE = 3
cdef double WIDENING = 3
cdef double SPARE_DECAY = 0.9
# A step that crosses rows unseen may raise the objective. Each time, later bands widen by this
# factor, so a cycle of such steps ends with all rows in view.
cdef double CAUTION_GROWTH = 1.02
# Times this, a side is far beyond its score's bounds.
cdef double SIGN_ONLY = 1e300


@cython.final
cdef class NestedBands:
    def __init__(self, Objective objective):
        cdef int i, n = objective.n
        self.objective, self.position = objective, ints(objective.p)
        self.loaded, self.measured = ColumnSet(objective.p), ColumnSet(objective.p)
        self.products = scratch(objective.p)
        self.owned = [Band(objective, self.loaded, self.position, not i) for i in range(MOST_BANDS)]
        for i in range(MOST_BANDS):
            self.bands[i] = <PyObject*>self.owned[i]
        self.whole = self.owned[0]
        self.whole.reserve(n)
        for i in range(n):
            self.whole.rows[i], self.whole.jump[i] = i, objective.hi[i] - objective.lo[i]
            self.n_fitted += objective.hi[i] > 0
            self.whole.reach[i] = INFINITY

    cdef void enter(self, int depth) noexcept nogil:
        self.depth, self.inner = depth, self.bands[depth]

    cdef int restart(self, Entries point) except -1 nogil:
        cdef double* residual = &self.whole.residual[0]
        cdef double* side = &self.whole.side[0]
        cdef const double* jump = &self.whole.jump[0]
        cdef int i
        self.enter(0)
        self.whole.accumulate(point, -1, residual)
        for i in range(self.whole.size):
            side[i] = (jump[i] > 0) * (1 - 2 * (residual[i] < 0))
        memset(&self.whole.pending[0], 0, self.objective.p * sizeof(double))
        self.whole.is_behind, self.spare = False, 0
        return 0

    cdef int load(self, int known, double* scores) except -1 nogil:
        cdef double* reach = &self.whole.reach[0]
        cdef double* squares = &self.whole.speed[0]
        cdef const double* jump = &self.whole.jump[0]
        cdef int a, i, j, n = self.whole.size, measured = self.measured.size
        self.enter(0)
        self.whole.reserve(n)
        for a in range(self.loaded.size):
            j = self.loaded.items[a]
            if a < known:
                self.products[a] = self.products[self.position[j]]
            self.position[j] = a
            self.measured.add(j)
        if self.measured.size > measured:
            for i in range(n):
                squares[i] = 1 / (reach[i] * reach[i])
            for a in range(measured, self.measured.size):
                vec.add_squares(n, self.objective.columns.column(self.measured.items[a], scores),
                                squares)
                self.objective.tick(n)
            vec.inverse_roots(n, squares, DBL_MIN, reach)
            for i in range(n):
                if not jump[i] > 0:
                    reach[i] = INFINITY  # a row that is held out is never near
        self.write_scores(scores)
        self.objective.columns.multiply(&self.loaded.items[known], self.loaded.size - known, scores,
                                        &self.products[known])
        return 0

    cdef void write_scores(self, double* scores) noexcept nogil:
        vec.scale(self.whole.size, SIGN_ONLY, &self.whole.side[0], scores)
        vec.clip(self.whole.size, scores, &self.objective.lo[0], &self.objective.hi[0], scores)

    cdef int adapt(self, double steepness, int held) except -1 nogil:
        # Each row that a step crosses takes about 1 / n off its slope.
        cdef double wanted = self.caution * (
            ROWS_PER_CROSSING * self.n_fitted * steepness + ROWS_PER_HELD * held + FEWEST_ROWS
        ) + self.spare
        cdef double size
        if self.depth and (<Band>self.inner).size < TOO_NARROW * min(wanted, self.n_fitted):
            self.retreat()
            return True
        while self.depth + 1 < MOST_BANDS:
            size = (<Band>self.inner).size if self.depth else self.n_fitted
            if not wanted <= LARGEST_SHARE * size:
                break
            if not (<Band>self.bands[self.depth + 1]).choose(
                <Band>self.inner, max(wanted, LEAST_SHARE * size) / (<Band>self.inner).size
            ):
                self.spare = size
                break
            self.enter(self.depth + 1)
            self.born[self.depth] = self.steps
        return False

    cdef int move(self, Band inner, Entries direction, double step) except -1 nogil:
        cdef double* change = &inner.speed[0]
        cdef double* pending
        cdef int a, depth, size = inner.size
        vec.scale(size, step, change, change)
        if self.depth and vec.max_change(size, &inner.residual[0], change,
                                         &inner.reach[0]) > MOST_STRAIN * inner.radius:
            return False
        vec.axpy(size, -1, change, &inner.residual[0])
        for depth in range(self.depth):
            pending = &(<Band>self.bands[depth]).pending[0]
            for a in range(direction.size):
                pending[self.position[direction.which[a]]] += step * direction.values[a]
        self.touch()
        self.steps += 1
        self.spare *= SPARE_DECAY
        self.objective.tick(<double>size * (direction.size + 10) + self.loaded.size**2)
        return True

    cdef int touch(self) noexcept nogil:
        cdef int depth
        for depth in range(self.depth):
            (<Band>self.bands[depth]).is_behind = True
        return 0

    cdef int retreat(self) except -1 nogil:
        if self.steps - self.born[self.depth] < SHORT_LIFE:
            # It grows whatever the band's size, so that some band takes a step in the end.
            self.spare = WIDENING * max(self.spare / 2, (<Band>self.inner).size)
        return self.leave()

    cdef int leave(self) except -1 nogil:
        self.catch_up(self.depth - 1)
        self.enter(self.depth - 1)
        return self.leave() if (<Band>self.inner).strain() > MOST_STRAIN else 0

    cdef int catch_up(self, int depth) except -1 nogil:
        """Return how many of that band's rows had changed side unseen."""
        (<Band>self.bands[depth]).catch_up(<Band>self.bands[depth + 1])
        (<Band>self.bands[depth]).turn_found(&self.products[0])
        if (<Band>self.bands[depth]).count:
            self.caution *= CAUTION_GROWTH
        return (<Band>self.bands[depth]).count

    cdef int verify(self) except -1 nogil:
        cdef int depth
        for depth in range(self.depth - 1, -1, -1):
            if self.catch_up(depth):
                self.enter(depth)
                return False
        return True

"""The quantile lasso on many rows, by the revised simplex method.

It keeps the inverse of the basis in place of a tableau. So the rows matter only to the line search,
and that can change to a narrower band of them, at little cost, as the steps get shorter.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.core.penalty cimport Entries
from robustpen.solvers.linalg.kernels cimport heap_pop, heapify, ints, scratch, vec
from robustpen.solvers.quantile.approach cimport Approach
from robustpen.solvers.quantile.band cimport Band
from robustpen.solvers.quantile.edges cimport FREE, Edges
from robustpen.solvers.quantile.nested_bands cimport NestedBands
from robustpen.solvers.quantile.perturbed cimport PerturbedSimplex
from robustpen.solvers.quantile.simplex cimport Simplex

cdef enum:
    # Beside the basic columns and those that would enter, load this many more, and one for every
    # BASIC_PER_SPARE basic ones: loading costs a pass over the rows, but each column slows a pivot.
    SPARE_COLUMNS = 8
    BASIC_PER_SPARE = 3
    # The edges are measured on this many rows for each column, and on at least one in so many.
    METRIC_ROWS = 8
    METRIC_STRIDE = 32

cdef enum Outcome:
    PIVOTED, REFUSED, UNBOUNDED

# With fewer rows for each basic column no band is much narrower than all, and a tableau is faster.
cdef double ROWS_PER_BASIC = 16
# Newton steps come first if a pivot would cross this many rows for each basic column, and more.
cdef double FAR_ROWS = 1
cdef double FAR_MORE = 30
# Pivoting on less than this share of an edge's length would lose most digits.
cdef double LEAST_PIVOT = 1e-11
# An edge with no usable pivot is unbounded only if it falls a hundred times faster than that.
cdef double REAL_SLOPE = 1e-9
# A column priced under this share of its bound is unlikely to enter soon, and costs at each pivot.
cdef double UNLOAD_BELOW = 0.7
# The line search first looks this many times as far as the last step would suggest.
cdef double FIRST_LOOK = 1.5


cdef class RevisedSimplex(PerturbedSimplex):
    cdef NestedBands bands
    cdef Edges edges
    cdef Approach approach
    # The solver that has taken over, if any.
    cdef Simplex successor
    # One row in so many is in the sample that measures the edges; 0 before the first load.
    cdef int stride
    cdef double[::1] values, keys
    cdef int[::1] listed

    def __init__(self, Objective objective):
        PerturbedSimplex.__init__(self, objective)
        self.bands = NestedBands(objective)
        self.edges = Edges(objective, self.bands.loaded, self.bands.position)
        self.approach = Approach(self.bands, self.edges)
        self.values, self.keys, self.listed = scratch(self.p), scratch(self.p), ints(self.p)

    cdef int restart(self) except -1 nogil:
        self.stale = True
        if self.successor is None and not self.has_outgrown(self.support.size):
            return 0
        self.hand_over()
        return self.successor.restart()

    cdef bint has_outgrown(self, int basic) noexcept nogil:
        return ROWS_PER_BASIC * basic > self.bands.n_fitted

    cdef int hand_over(self) except -1 with gil:
        if self.successor is None:
            self.successor = Simplex(self.objective)
            self.successor.coef, self.successor.dual = self.coef, self.dual
            self.successor.support, self.successor.working = self.support, self.working
        return 0

    cdef int solve(self) except -1 nogil:
        cdef int c, held = 0
        if self.successor is None:
            PerturbedSimplex.solve(self)
            if not self.has_outgrown(self.edges.size):
                return 0
            for c in range(self.edges.width):
                self.listed[held] = self.edges.variable[c] - self.p
                held += self.edges.variable[c] >= self.p
            self.hand_over()
            if held == self.edges.size:
                self.successor.adopt(&self.edges.basic[0], &self.listed[0], held)
        self.successor.iterations, self.successor.max_iter = self.iterations, self.max_iter
        self.successor.attempt = self.attempt
        self.successor.solve()
        self.iterations = self.successor.iterations
        return 0

    cdef int optimise(self) except -1 nogil:
        cdef int c
        cdef Entries point
        if self.stale:
            point = Entries(self.nonzeros(&self.listed[0], &self.values[0]), &self.listed[0],
                            &self.values[0])
            self.write_response(&self.bands.whole.residual[0])
            self.bands.restart(point)
            self.edges.release(point)
            self.bands.write_scores(&self.dual[0])
            self.stride = 0
            self.load(self.count_violators())
        elif c := self.count_violators():
            self.load(c)
        self.bands.caution = 1
        while self.descend():
            self.write_dual()
            c = self.count_violators() if self.iterations < self.max_iter else 0
            if not c or self.has_outgrown(self.edges.size):
                return True
            self.load(c)
        self.write_dual()
        return False

    cdef int count_violators(self) except -1 nogil:
        """Count the working columns that break their condition, and are not loaded."""
        cdef double alpha = self.objective.alpha
        cdef int count = self.working.without(self.bands.loaded, &self.listed[0])
        if not count:
            return 0
        self.kkt_scan.scan(&self.listed[0], count, &self.dual[0], alpha)
        return self.kkt_scan.keep_worst(alpha, 4 * self.price_tol,
                                        self.edges.size + 2 * SPARE_COLUMNS)

    cdef int load(self, int violators) except -1 nogil:
        """Swap slack columns for the violators, and for the columns nearest to their bounds."""
        cdef int a, j, count = 0, k = self.edges.size
        cdef int wanted = k + violators + SPARE_COLUMNS + k // BASIC_PER_SPARE
        cdef bint looks_ahead = self.objective.alpha > 0 and self.working.size < wanted
        if self.stride and self.edges.width + violators > wanted:
            self.edges.unload(UNLOAD_BELOW)
        cdef int known = self.edges.width if self.stride else 0
        for a in range(violators):
            self.bands.loaded.add(self.kkt_scan.found[a])
        wanted -= self.bands.loaded.size
        for j in range(self.p if wanted > 0 else 0):
            if self.objective.usable[j] and (looks_ahead or self.working.holds[j]):
                self.listed[count] = j
                count += not self.bands.loaded.holds[j]
        memset(&self.keys[0], 0, count * sizeof(double))
        if count > wanted:
            self.columns.estimate(&self.listed[0], count, &self.dual[0], &self.keys[0],
                                  &self.kkt_scan.rounded[0])
        for a in range(count):
            j = self.listed[a]
            self.keys[a] = -fabs(self.keys[a]) / self.penalty.l1[j] if self.penalty.l1[j] else (
                -INFINITY
            )
        heapify(count, &self.keys[0], &self.listed[0])
        for a in range(min(wanted, count)):
            heap_pop(count - a, &self.keys[0], &self.listed[0])
            self.bands.loaded.add(self.listed[count - a - 1])
        self.bands.load(known, &self.dual[0])
        return self.measure_edges()

    cdef int measure_edges(self) except -1 nogil:
        cdef double* h = &self.bands.whole.speed[0]
        cdef int i, stride = self.n // (METRIC_ROWS * (self.bands.loaded.size + METRIC_STRIDE))
        stride = min(stride, <int>METRIC_STRIDE) | 1
        cdef bint is_new = not 0 < self.stride <= 2 * stride
        if is_new:
            self.stride = stride
        memset(h, 0, self.n * sizeof(double))
        for i in range(self.n // self.stride):
            h[self.stride * i] = self.stride
        return self.edges.load(h, is_new)

    cdef int descend(self) except -1 nogil:
        """Pivot until no loaded column or row can improve; False if an edge had no end."""
        cdef Outcome outcome = PIVOTED
        cdef bint is_priced = False
        cdef int c
        for c in range(self.edges.width):
            self.edges.set_bounds(c)
        self.edges.reprice(&self.bands.products[0])
        c = self.edges.steepest(self.price_tol)
        # Each row that a step crosses takes about 1 / n off its slope.
        if c >= 0 and (
            self.bands.n_fitted * self.steepness(c) > FAR_ROWS * self.edges.size + FAR_MORE
        ):
            self.approach.run()
        while True:
            if not is_priced:
                self.edges.reprice(&self.bands.products[0])
            c = self.edges.steepest(self.price_tol)
            if c < 0 or outcome == UNBOUNDED or self.iterations >= self.max_iter:
                is_priced = self.bands.verify()
                if is_priced:
                    return outcome != UNBOUNDED
            elif self.bands.adapt(self.steepness(c), self.edges.size):
                is_priced = False
            else:
                outcome = <Outcome>self.pivot(<Band>self.bands.inner, c)
                is_priced = outcome != REFUSED

    cdef double steepness(self, int c) noexcept nogil:
        return self.edges.gain(c) / sqrt(self.edges.square[c])

    cdef int pivot(self, Band band, int c) except -1 nogil:
        """Take one long step along an edge."""
        cdef double gain = self.edges.gain(c), square = self.edges.square[c]
        cdef double sign = self.downhill(c), step = FIRST_LOOK * self.edges.softness * gain / square
        cdef int a, left = -1, passed = 0, size = band.size
        self.edges.follow(c, sign)
        self.lay_out_line(band, c, sign)
        cdef int place = band.search(self.edges.size, self.price_tol / 2 - gain,
                                     LEAST_PIVOT * self.edges.length, &step, False)
        if place < 0 and not self.bands.depth:
            if gain > REAL_SLOPE * self.edges.length or self.edges.variable[c] == FREE:
                return UNBOUNDED
            # Only entries that are rounding noise made this edge look like a descent.
            self.edges.price[c] -= sign * gain
            return PIVOTED
        if self.edges.variable[c] >= self.p:
            left = self.place_of(c)
        if place < 0 or not self.bands.move(band, self.edges.direction, step):
            self.bands.retreat()
            return REFUSED
        self.iterations += 1
        if gain > self.price_tol:
            self.edges.softness += (step * square / gain - self.edges.softness) / 4
        for a in range(band.count):
            if band.found[a] >= size:
                self.edges.side[band.found[a] - size] *= -1
            else:
                band.found[passed] = band.found[a]
                passed += 1
        band.count = passed
        band.turn_found(&self.bands.products[0])
        if left >= 0:
            band.set_side(left, sign, &self.bands.products[0])
            band.residual[left] = sign * step
        cdef double one = 1
        if place < size:
            band.set_side(place, 0, &self.bands.products[0])
            band.residual[place] = 0
            memset(&self.values[0], 0, self.edges.width * sizeof(double))
            band.add_rows(1, &place, &one, &self.values[0])
        self.edges.exchange(c, sign, step, place - size, band.rows[min(place, size - 1)],
                            &self.values[0], &self.bands.products[0])
        return PIVOTED

    cdef double downhill(self, int c) noexcept nogil:
        """The sign in which to follow an edge. A level one goes where a coefficient must end it."""
        cdef const double* edge = self.edges.edge(c)
        cdef int a, largest = 0
        if self.edges.gain(c) > self.price_tol:
            return 1 if self.edges.price[c] > self.edges.upper[c] else -1
        for a in range(self.edges.size):
            largest = a if fabs(edge[a]) > fabs(edge[largest]) else largest
        return -1 if edge[largest] * self.edges.side[largest] > 0 else 1

    cdef void lay_out_line(self, Band band, int c, double sign) noexcept nogil:
        """Give the innermost band the speeds of its rows, and after them the basic coefficients."""
        cdef int size = band.size, k = self.edges.size
        memset(&band.speed[0], 0, size * sizeof(double))
        band.accumulate(self.edges.direction, 1, &band.speed[0])
        vec.scale(k, -sign, self.edges.edge(c), &band.speed[size])
        memcpy(&band.residual[size], &self.edges.value[0], k * sizeof(double))
        memcpy(&band.side[size], &self.edges.side[0], k * sizeof(double))
        self.edges.write_jumps(&band.jump[size])

    cdef int place_of(self, int c) noexcept nogil:
        """The place, in the innermost band, of the row that an edge lifts off the fit."""
        return (<Band>self.bands.inner).place_of(self.edges.variable[c] - self.p)

    cdef void write_dual(self) noexcept nogil:
        cdef int c
        self.bands.write_scores(&self.dual[0])
        for c in range(self.edges.width):
            if self.edges.variable[c] >= self.p:
                self.dual[self.edges.variable[c] - self.p] = self.edges.price[c]

    cdef double read_dual(self) except -1 nogil:
        cdef double* error = &self.values[0]
        cdef double drift = 0
        cdef int a, c, held = 0
        for c in range(self.edges.width):
            if self.edges.variable[c] >= self.p:
                self.listed[held], self.values[held] = self.place_of(c), self.edges.price[c]
                held += 1
        memcpy(&self.keys[0], &self.bands.products[0], self.edges.width * sizeof(double))
        (<Band>self.bands.inner).add_rows(held, &self.listed[0], &self.values[0], &self.keys[0])
        if self.attempt:  # even the rounding that the products have gathered may be too much
            self.columns.multiply(&self.bands.loaded.items[0], self.edges.width, &self.dual[0],
                                  &self.keys[0])
        self.edges.write_gradient(&self.keys[0], error)
        for a in range(self.edges.size):
            drift = max(drift, fabs(error[a]))
        for c in range(self.edges.width):
            if self.edges.variable[c] >= self.p:
                self.dual[self.edges.variable[c] - self.p] += vec.dot(self.edges.size, error,
                                                                      self.edges.edge(c))
        return drift

    cdef double* true_residuals(self, Band band, const double* exact) noexcept nogil:
        """Those of a band, at the basic coefficients ``exact``."""
        cdef double* r = &band.speed[0]
        cdef int b
        for b in range(band.size):
            r[b] = self.objective.y[band.rows[b]]
        band.accumulate(Entries(self.edges.size, &self.edges.basic[0], exact), -1, r)
        return r

    cdef double read_coefficients(self) except -1 nogil:
        return self.read_from(<Band>self.bands.inner)

    cdef double read_from(self, Band band) noexcept nogil:
        cdef double* exact = &self.keys[0]
        cdef double jump, wrong = 0, length = 0, total = 0
        cdef int a, c, i, j, k = self.edges.size
        memcpy(exact, &self.edges.value[0], k * sizeof(double))
        cdef const double* r = self.true_residuals(band, exact)
        for c in range(self.edges.width):
            if self.edges.variable[c] >= self.p:
                vec.axpy(k, -r[self.place_of(c)], self.edges.edge(c), exact)
        for a in range(k):
            length += fabs(exact[a])
        cdef double rounding = self.rounding(length)
        self.clear()
        for a in range(k):
            j = self.edges.basic[a]
            jump = self.edges.cost(j, 1) - self.edges.cost(j, -1)
            self.set_coefficient(j, exact[a], self.edges.side[a], jump, rounding)
            self.working.add(j)
            total += jump * fabs(exact[a])
            wrong += jump * fabs(exact[a]) * (self.edges.side[a] * exact[a] < -rounding)
        r = self.true_residuals(band, exact)
        for a in range(band.size):
            if band.side[a] * r[a] < 0 and (
                fabs(r[a]) > rounding * self.columns.root_w[band.rows[a]]
            ):
                wrong += band.jump[a] * fabs(r[a])
        for i in range(self.n if wrong else 0):
            total += self.bands.whole.jump[i] * min(fabs(self.bands.whole.residual[i]),
                                                    self.objective.clip_distance(i))
        return self.relative(wrong, total)

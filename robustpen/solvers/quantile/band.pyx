"""The rows near the fit, after Portnoy and Koenker's preprocessing.

A row whose residual keeps its sign adds only a linear term, so a short step need only visit the
nearest rows. A row's distance is its residual over its length: the fit moves most at long rows,
such as those of a rare level.
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from robustpen.solvers.linalg.kernels cimport doubles, ints, round_up, scratch, vec

cdef enum:
    BATCH = 64  # columns handed to a kernel at once
    GATHERED = 256  # stray rows read at once
    SAMPLE = 256  # rows that place a band's edge, to a fifth of its size
    # An entry of a stray row costs about this many of a streamed column.
    STRAY_COST = 12
    # A line search looks this many times farther, at most so often, before it takes all rows.
    FARTHER = 4
    LOOKS = 4

# A row that crossed the fit unseen, and went on for this many radii, moves more than its length
# foretells. From then on it counts as nearer, by this factor.
cdef double OVERSHOOT = 0.5
cdef double NEARER = 0.25
# Multiples of this spread evenly over the rows, whatever period their order has.
cdef double GOLDEN_RATIO = 0.6180339887498949


@cython.final
cdef class Band:
    def __init__(self, Objective objective, ColumnSet loaded, position, bint is_whole):
        self.objective, self.columns = objective, objective.columns
        self.loaded, self.position, self.is_whole = loaded, position, is_whole
        self.entries, self.pending = scratch(0), doubles(objective.p)

    cdef int reserve(self, int size) except -1 nogil:
        """Make room for that many rows, and for a place after them for each loaded column."""
        cdef int q = self.objective.p if self.is_whole else self.loaded.size
        # An odd number of cache lines keeps a row out of one cache set.
        self.size, self.ld = size, round_up(size, 8) | 8
        if size + q > self.room:
            self.room = size + q if self.is_whole else (size + q) * 9 // 8
            with gil:
                self.residual, self.side, self.jump, self.reach, self.speed, self.times = [
                    scratch(self.room) for _ in range(6)
                ]
                self.rows, self.found = ints(self.room), ints(self.room)
                self.places = self.rows if self.is_whole else ints(self.room)
        cdef Py_ssize_t entries = <Py_ssize_t>self.loaded.size * (
            <int>GATHERED if self.is_whole else self.ld
        )
        if entries >= self.entries.shape[0]:
            with gil:
                self.entries = None
                self.entries = scratch(entries * 9 // 8)
        return 0

    cdef const double* column(self, int a) noexcept nogil:
        return &self.entries[<Py_ssize_t>self.ld * a]

    cdef int choose(self, Band outer, double share) except -1 nogil:
        cdef double* distance = &outer.speed[0]
        cdef const int* places = &outer.found[0]
        cdef const double* source
        cdef double* out
        cdef double at = 0
        cdef int a, b, middle, first = 0, last = min(outer.size, <int>SAMPLE)
        cdef int rank = <int>(share * last)
        # A row that is held out gets NaN, which is below no limit.
        vec.multiply(outer.size, &outer.residual[0], &outer.side[0], distance)
        vec.multiply(outer.size, distance, &outer.reach[0], distance)
        for b in range(last):
            at += GOLDEN_RATIO
            at -= at >= 1
            a = b if last == outer.size else <int>(at * outer.size)
            outer.times[b] = distance[a] if distance[a] < DBL_MAX else DBL_MAX
        while last - first > 1:
            middle = outer.partition(first, last)
            if rank < middle:
                last = middle
            else:
                first = middle
        self.radius = outer.times[first]
        cdef int size = vec.select_below(outer.size, distance, self.radius, &outer.found[0])
        if size > outer.size * (1 + share) / 2 or not self.radius > 0:
            return False
        self.reserve(size)
        for b in range(size):
            a = self.places[b] = places[b]
            self.rows[b], self.residual[b] = outer.rows[a], outer.residual[a]
            self.side[b], self.jump[b], self.reach[b] = outer.side[a], outer.jump[a], outer.reach[a]
        if outer.is_whole:
            self.columns.gather(&self.loaded.items[0], self.loaded.size, places, size,
                                &self.entries[0], self.ld)
        for a in range(0 if outer.is_whole else self.loaded.size):
            source, out = outer.column(a), <double*>self.column(a)
            for b in range(size):
                out[b] = source[places[b]]
        memset(&self.pending[0], 0, self.loaded.size * sizeof(double))
        self.is_behind = False
        self.objective.tick(<double>size * self.loaded.size + outer.size)
        return True

    cdef int place_of(self, int row) noexcept nogil:
        cdef int half, low = 0, size = self.size
        while size > 1:
            half = size // 2
            low, size = low + half * (self.rows[low + half] <= row), size - half
        return low

    cdef void accumulate(self, Entries point, double factor, double* out) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef double scaled[BATCH]
        cdef int a, size = 0
        if self.is_whole:
            self.columns.accumulate(point.which, point.size, point.values, factor, out)
            return
        for a in range(point.size):
            batch[size] = self.column(self.position[point.which[a]])
            scaled[size] = factor * point.values[a]
            size += 1
            if size == BATCH or a == point.size - 1:
                vec.combine(self.size, size, batch, scaled, out)
                size = 0

    cdef int add_rows(
        self, int count, const int* places, const double* amounts, double* out
    ) except -1 nogil:
        cdef const double* z
        cdef double* spread = &self.speed[0]
        cdef double amount
        cdef int a, b, q = self.loaded.size
        if count > self.size // STRAY_COST:
            memset(spread, 0, self.size * sizeof(double))
            for b in range(count):
                spread[places[b]] = amounts[b]
            if self.is_whole:
                self.columns.multiply(&self.loaded.items[0], q, spread, &self.entries[0])
                vec.axpy(q, 1, &self.entries[0], out)
            else:
                vec.cross(self.size, q, self.column(0), self.ld, 1, spread, 0, out)
        elif self.is_whole:
            for b in range((count + GATHERED - 1) // GATHERED):
                a = min(<int>GATHERED, count - GATHERED * b)
                self.columns.gather(&self.loaded.items[0], q, places + GATHERED * b, a,
                                    &self.entries[0], a)
                vec.cross(a, q, &self.entries[0], a, 1, amounts + GATHERED * b, 0, out)
        else:
            for b in range(count):
                z, amount = self.column(0) + places[b], amounts[b]
                for a in range(q):
                    out[a] += amount * z[<Py_ssize_t>self.ld * a]
        return 0

    cdef int turn_found(self, double* products) except -1 nogil:
        cdef int b, i
        for b in range(self.count):
            i = self.found[b]
            self.side[i] = -self.side[i]
            self.times[b] = self.side[i] * self.jump[i]
        return self.add_rows(self.count, &self.found[0], &self.times[0], products)

    cdef int set_side(self, int place, double side, double* products) except -1 nogil:
        cdef int row = self.rows[place]
        cdef bint is_above = side + self.side[place] > 0
        cdef double score = self.objective.hi[row] if is_above else self.objective.lo[row]
        score, self.side[place] = score if side else -score, side
        return self.add_rows(1, &place, &score, products)

    cdef void catch_up(self, Band inner) noexcept nogil:
        cdef double* residual = &self.residual[0]
        cdef int* found = &self.found[0]
        cdef int a, b, i, count = 0
        self.count = 0
        if not self.is_behind:
            return
        for a in range(self.loaded.size):
            found[count], self.times[count] = self.loaded.items[a], self.pending[a]
            count += self.pending[a] != 0
            self.pending[a] = 0
        self.accumulate(Entries(count, found, &self.times[0]), -1, residual)
        # The inner band's word on its own rows stands, since rounding could put them either side.
        for b in range(inner.size):
            self.side[inner.places[b]] = 0
        vec.multiply(self.size, &self.side[0], residual, &self.times[0])
        count = vec.select_below(self.size, &self.times[0], -DBL_MIN, found)
        for b in range(count):
            i = found[b]
            if fabs(residual[i]) * self.reach[i] > OVERSHOOT * inner.radius:
                self.reach[i] *= NEARER
        for b in range(inner.size):
            i = inner.places[b]
            residual[i], self.side[i], self.reach[i] = (
                inner.residual[b], inner.side[b], inner.reach[b]
            )
        self.count, self.is_behind = count, False

    cdef void add_hessian(self, double* out) noexcept nogil:
        cdef double weighted[3 * GATHERED]
        cdef int a, b, count, height, top = 0, q = self.loaded.size
        cdef double* weights = &self.times[0]
        for b in range(self.size):
            weights[b] = self.jump[b] * self.reach[b] / (2 * self.radius)
        while top < self.size:
            height = min(<int>GATHERED, self.size - top)
            for a in range(0, q, 3):
                count = min(3, q - a)
                for b in range(count):
                    vec.multiply(height, self.column(a + b) + top, weights + top,
                                 weighted + GATHERED * b)
                vec.cross(height, q, self.column(0) + top, self.ld, count, weighted, GATHERED,
                          out + <Py_ssize_t>q * a)
            top += height

    cdef double strain(self) noexcept nogil:
        if self.is_whole:
            return 0
        memset(&self.speed[0], 0, self.size * sizeof(double))
        return vec.max_change(self.size, &self.residual[0], &self.speed[0],
                              &self.reach[0]) / self.radius

    cdef int search(
        self, int extra, double slope, double tiny, double* step, bint stops_there
    ) noexcept nogil:
        cdef int size = self.size + extra
        cdef double jumps, least = vec.breakpoints(size, &self.residual[0], &self.side[0],
                                                   &self.speed[0], 1, tiny, &self.times[0])
        cdef double limit = step[0] if stops_there else max(step[0], least)
        cdef int b, look, middle, first = 0, last = 0
        self.count = 0
        if not least < INFINITY:
            return -1
        for look in range(LOOKS + 1):
            last = vec.select_below(size, &self.times[0], limit if look < LOOKS else DBL_MAX,
                                    &self.found[0])
            if slope + self.jumps(0, last) >= 0:
                break
            if stops_there:
                self.count = last
                return -1
            limit *= FARTHER
        else:
            return -1
        for b in range(last):
            self.times[b] = self.times[self.found[b]]
        while last - first > 1:
            middle = self.partition(first, last)
            jumps = self.jumps(first, middle)
            if slope + jumps >= 0:
                last = middle
            else:
                first, slope = middle, slope + jumps
        self.count, step[0] = first, self.times[first]
        return self.found[first]

    cdef double jumps(self, int first, int last) noexcept nogil:
        """What some of the found places add to the slope when they are passed."""
        cdef double total = 0
        cdef int b
        for b in range(first, last):
            total += self.jump[self.found[b]] * fabs(self.speed[self.found[b]])
        return total

    cdef int partition(self, int first, int last) noexcept nogil:
        """Split two or more times, with their places, into earlier and later ones; neither none."""
        cdef double* times = &self.times[0]
        cdef int* found = &self.found[0]
        cdef double t, x = times[first], y = times[(first + last) // 2], z = times[last - 1]
        cdef double pivot = max(min(x, y), min(max(x, y), z))
        cdef int b, i, middle = first
        cdef bint takes_equal = False
        while middle == first:
            for b in range(first, last):
                t, i = times[b], found[b]
                times[b], found[b] = times[middle], found[middle]
                times[middle], found[middle] = t, i
                middle += (t < pivot) | (takes_equal & (not t > pivot))
            takes_equal = True
        return middle if middle < last else (first + last) // 2

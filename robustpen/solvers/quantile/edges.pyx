"""The edges that leave a vertex of the quantile lasso, as changes of the coefficients.

Variable j is b_j and variable p + i is r_i. A vertex holds one variable at zero for each loaded
column, and an edge raises one of them by 1 while the others stay. So the edges are the inverse of
the basis, and no row but those held plays a part in them. Their lengths, in the Gram matrix of a
sample of rows, follow Goldfarb and Reid's recurrence.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport ints, round_up, scratch, vec

cdef enum:
    BATCH = 64  # columns handed to a kernel at once

# A column and the dual point are both shorter than 1, so no optimum pays this for a negative unit.
cdef double FORBIDDING = 2.0
# An entry this small beside its edge is rounding. With a large factor most are, and are skipped.
cdef double NOISE = 1e-14
# Added to the diagonal of the metric, which a sample may leave singular.
cdef double RIDGE = 1e-3
# The recurrence cancels, so it may shrink a squared length by at most this factor.
cdef double MOST_SHRINK = 1e-6


@cython.final
cdef class Edges:
    def __init__(self, Objective objective, ColumnSet loaded, position):
        self.objective, self.loaded, self.position = objective, loaded, position
        self.p, self.softness = objective.p, objective.y_scale
        self.basic, self.variable, self.which = ints(self.p), ints(self.p), ints(self.p)
        self.value, self.side, self.price, self.lower, self.upper, self.square = [
            scratch(self.p) for _ in range(6)
        ]
        self.values, self.image, self.falling = scratch(self.p), scratch(self.p), ints(self.p)
        self.matrix = self.metric = self.vectors = self.dots = scratch(0)

    cdef double* edge(self, int c) noexcept nogil:
        return &self.matrix[<Py_ssize_t>self.ld * c]

    cdef int reserve(self, int width) except -1 nogil:
        cdef int c, ld = round_up(min(width + width // 4, self.p), 8) | 8
        if width <= self.ld:
            return 0
        with gil:
            matrix, metric = scratch(<Py_ssize_t>ld * ld), scratch(<Py_ssize_t>ld * ld)
            for c in range(self.width):
                memcpy(&matrix[<Py_ssize_t>ld * c], self.edge(c), self.size * sizeof(double))
                memcpy(&metric[<Py_ssize_t>ld * c], self.gram(c), self.width * sizeof(double))
            self.matrix, self.metric, self.ld = matrix, metric, ld
            self.vectors, self.dots = scratch(3 * ld), scratch(3 * ld)
        return 0

    cdef double* gram(self, int a) noexcept nogil:
        return &self.metric[<Py_ssize_t>self.ld * a]

    cdef int release(self, Entries point) except -1 nogil:
        cdef int a
        self.width = 0
        self.reserve(point.size)
        self.size = self.width = point.size
        self.loaded.clear()
        for a in range(point.size):
            self.basic[a], self.value[a], self.variable[a] = point.which[a], point.values[a], FREE
            self.side[a] = 1 if point.values[a] > 0 else -1
            memset(self.edge(a), 0, self.size * sizeof(double))
            self.edge(a)[a] = 1
            self.loaded.add(point.which[a])
        return 0

    cdef void loosen(self, const double* point) noexcept nogil:
        cdef int a, slot = 0
        self.size = 0
        for a in range(self.width):
            self.size += point[a] != 0
        for a in range(self.width):
            memset(self.edge(a), 0, self.size * sizeof(double))
            self.variable[a], self.square[a] = self.loaded.items[a], self.gram(a)[a] + RIDGE
            if point[a] != 0:
                self.basic[slot], self.value[slot] = self.variable[a], point[a]
                self.side[slot] = 1 if point[a] > 0 else -1
                self.variable[a], self.edge(a)[slot] = FREE, 1
                slot += 1
            self.set_bounds(a)

    cdef void unload(self, double share) noexcept nogil:
        cdef int a, b, c, j, kept = 0
        for c in range(self.width):
            j = self.variable[c]
            if 0 <= j < self.p and fabs(self.price[c]) < share * self.cost(j, 1):
                self.loaded.holds[j] = False
                continue
            if kept < c:
                memcpy(self.edge(kept), self.edge(c), self.size * sizeof(double))
            self.variable[kept], self.square[kept] = j, self.square[c]
            kept += 1
        kept = 0
        for a in range(self.width):
            self.which[kept], self.loaded.items[kept] = a, self.loaded.items[a]
            kept += self.loaded.holds[self.loaded.items[a]]
        for a in range(kept if kept < self.width else 0):
            for b in range(kept):
                self.gram(a)[b] = self.gram(self.which[a])[self.which[b]]
        self.width = self.loaded.size = kept

    cdef int load(self, const double* h, bint is_new) except -1 nogil:
        cdef int a, b, c, held = 0, known = self.width, q = self.loaded.size
        cdef int first = 0 if is_new else known
        self.reserve(q)
        self.width = q
        for c in range(known):
            self.which[held], self.values[held] = self.variable[c] - self.p, c
            held += self.variable[c] >= self.p
        # A new column's edge undoes what the column does to the rows that are held.
        self.objective.columns.gather(&self.loaded.items[known], q - known, &self.which[0], held,
                                      self.gram(known), self.ld)
        for a in range(known, q):
            self.variable[a] = self.loaded.items[a]
            memset(self.edge(a), 0, self.size * sizeof(double))
            for b in range(held):
                vec.axpy(self.size, self.gram(a)[b], self.edge(<int>self.values[b]), self.edge(a))
            self.objective.tick(<double>held * self.size)
        if first < q:
            self.objective.columns.gram(&self.loaded.items[0], q, first, h, self.gram(0), self.ld)
        for a in range(q):
            self.gram(a)[a] = max(self.gram(a)[a], 1.0)  # the sample may have missed a rare level
            for b in range(a + 1, q):
                self.gram(b)[a] = self.gram(a)[b]
        for c in range(first, q):
            self.follow(c, 1)
            self.square[c] = self.measure()
            self.objective.tick(<double>self.size * q)
        return 0

    cdef inline double cost(self, int j, double side) noexcept nogil:
        if self.objective.penalty.has_signs and side < 0 and self.objective.penalty.positive[j]:
            return -FORBIDDING
        return side * self.objective.alpha * self.objective.penalty.l1[j]

    cdef void set_bounds(self, int c) noexcept nogil:
        cdef int j = self.variable[c]
        if j == FREE:
            self.lower[c] = self.upper[c] = 0
        elif j < self.p:
            self.lower[c], self.upper[c] = self.cost(j, -1), self.cost(j, 1)
        else:
            self.lower[c] = self.objective.lo[j - self.p]
            self.upper[c] = self.objective.hi[j - self.p]

    cdef void write_gradient(self, const double* products, double* out) noexcept nogil:
        """By slot: minus the objective's gradient, but for the rows that are held."""
        cdef int a, j
        for a in range(self.size):
            j = self.basic[a]
            out[a] = products[self.position[j]] - self.cost(j, self.side[a])

    cdef void write_jumps(self, double* out) noexcept nogil:
        cdef int a
        for a in range(self.size):
            out[a] = self.cost(self.basic[a], 1) - self.cost(self.basic[a], -1)

    cdef void reprice(self, const double* products) noexcept nogil:
        cdef int c, j
        self.write_gradient(products, &self.vectors[0])
        for c in range(self.width):
            j = self.variable[c]
            self.price[c] = products[self.position[j]] if 0 <= j < self.p else 0
        vec.cross(self.size, self.width, self.edge(0), self.ld, 1, &self.vectors[0], 0,
                  &self.price[0])

    cdef double gain(self, int c) noexcept nogil:
        return max(self.price[c] - self.upper[c], self.lower[c] - self.price[c])

    cdef int steepest(self, double tol) noexcept nogil:
        cdef double gain, steepest = NOISE * NOISE
        cdef int* falling = &self.falling[0]
        cdef int a, c, count = 0, best = -1
        for c in range(self.width):
            falling[count] = c
            count += self.gain(c) > tol
        for a in range(count):
            c = falling[a]
            gain = self.gain(c)
            gain *= gain / self.square[c]
            best, steepest = c if gain > steepest else best, max(steepest, gain)
        for c in range(self.width if best < 0 else 0):
            if self.variable[c] == FREE:
                return c
        return best

    cdef void follow(self, int c, double sign) noexcept nogil:
        cdef const double* edge = self.edge(c)
        cdef int a, count = 0, j = self.variable[c]
        cdef bint is_column = 0 <= j < self.p
        self.length = sqrt(vec.dot(self.size, edge, edge) + is_column)
        cdef double noise = NOISE * self.length
        for a in range(self.size):
            self.which[count], self.values[count] = self.basic[a], sign * edge[a]
            count += fabs(edge[a]) > noise
        self.which[count], self.values[count] = j, sign
        self.direction = Entries(count + is_column, &self.which[0], &self.values[0])

    cdef void aim(self, const double* change) noexcept nogil:
        cdef int a, count = 0
        for a in range(self.width):
            self.which[count], self.values[count] = self.loaded.items[a], change[a]
            count += change[a] != 0
        self.direction = Entries(count, &self.which[0], &self.values[0])

    cdef double measure(self) noexcept nogil:
        cdef const double* batch[BATCH]
        cdef double square = 0
        cdef int a, size = 0
        memset(&self.image[0], 0, self.width * sizeof(double))
        for a in range(self.direction.size):
            batch[size] = self.gram(self.position[self.which[a]])
            size += 1
            if size == BATCH or a == self.direction.size - 1:
                vec.combine(self.width, size, batch, &self.values[a + 1 - size], &self.image[0])
                size = 0
        for a in range(self.direction.size):
            self.image[self.position[self.which[a]]] += RIDGE * self.values[a]
            square += self.values[a] * self.image[self.position[self.which[a]]]
        return square

    cdef void exchange(
        self, int c, double sign, double step, int slot, int row, const double* entries,
        const double* products,
    ) noexcept nogil:
        cdef int a, j, q = self.width
        cdef double* edge = self.edge(c)
        cdef double* vectors = &self.vectors[0]
        # Each edge times the gradient, the image of edge c, and the variable that has become zero.
        cdef double* prices = &self.dots[0]
        cdef double* overlaps = prices + q
        cdef double* rates = overlaps + q
        cdef double ratio, square = self.measure()
        if 0 <= self.variable[c] < self.p:
            for a in range(q):
                self.edge(a)[self.size] = a == c
            self.basic[self.size], self.variable[c] = self.variable[c], FREE
            self.value[self.size], self.side[self.size] = 0, sign
            self.size += 1
        vec.axpy(self.size, sign * step, edge, &self.value[0])
        self.write_gradient(products, vectors)
        for a in range(self.size):
            j = self.position[self.basic[a]]
            vectors[self.ld + a] = self.image[j]
            vectors[2 * self.ld + a] = -entries[j] if slot < 0 else a == slot
        memset(prices, 0, 3 * q * sizeof(double))
        for a in range(q):
            if 0 <= self.variable[a] < self.p:
                j = self.position[self.variable[a]]
                prices[a], overlaps[a] = products[j], self.image[j]
                rates[a] = -entries[j] if slot < 0 else 0
        vec.cross(self.size, q, self.edge(0), self.ld, 3, vectors, self.ld, prices)
        cdef double moved, inverse = 1 / rates[c]
        for a in range(q):
            ratio = rates[a] * inverse
            moved = ratio * ratio * square
            self.price[a] = prices[a]
            if a != c and moved > NOISE * NOISE * self.square[a]:
                vec.axpy(self.size, -ratio, edge, self.edge(a))
                self.price[a] -= ratio * prices[c]
                self.square[a] = max(self.square[a] + moved - 2 * ratio * sign * overlaps[a],
                                     MOST_SHRINK * (self.square[a] + moved))
        vec.scale(self.size, inverse, edge, edge)
        self.price[c], self.square[c] = prices[c] * inverse, square * inverse * inverse
        self.variable[c] = self.p + row
        if slot >= 0:
            self.variable[c] = self.basic[slot]
            self.price[c] += self.cost(self.basic[slot], self.side[slot])
            self.drop_slot(slot)
        self.set_bounds(c)

    cdef void drop_slot(self, int slot) noexcept nogil:
        self.size -= 1
        cdef int c, last = self.size
        self.basic[slot], self.value[slot] = self.basic[last], self.value[last]
        self.side[slot] = self.side[last]
        for c in range(self.width):
            self.edge(c)[slot] = self.edge(c)[last]

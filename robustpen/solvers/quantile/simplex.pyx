"""The quantile lasso on few rows, by the simplex method on a tableau, warm from the last vertex."""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport ints, scratch
from robustpen.solvers.core.objective cimport Objective
from robustpen.solvers.quantile.tableau cimport OPTIMAL, UNBOUNDED, PivotStatus

cdef enum:
    # Load this many columns at once, and one more for every LOADED_PER_NEWCOMER in the tableau: a
    # scan costs several pivots, but every loaded column slows each pivot.
    NEWCOMERS = 8
    LOADED_PER_NEWCOMER = 6

# A column priced under this share of its bound is unlikely to enter soon, and costs at each pivot.
cdef double UNLOAD_BELOW = 0.9


cdef class Simplex(PerturbedSimplex):
    def __init__(self, Objective objective):
        PerturbedSimplex.__init__(self, objective)
        self.basis = Basis(objective)
        self.tableau = self.basis.tableau
        self.y, self.r, self.correction = scratch(self.n), scratch(self.n), scratch(self.n)
        self.values, self.outside = scratch(self.p), ints(self.p)

    cdef int restart(self) except -1 nogil:
        """Begin at the start if it is a vertex; if not, a few pivots for each column find one."""
        cdef int* zeros = &self.basis.order[0]
        cdef double near = 2 * self.perturbation * self.objective.y_scale
        cdef int i, count = 0, k = self.nonzeros(&self.outside[0], &self.values[0])
        self.basis.size, self.stale = 0, True
        self.write_response(&self.y[0])
        self.compute_residual(k)
        for i in range(self.n):
            zeros[count] = i
            count += self.objective.hi[i] > 0 and fabs(self.r[i]) <= near * self.columns.root_w[i]
        if k > 1 and count == k:
            self.adopt(&self.outside[0], zeros, k)
        return 0

    cdef void adopt(self, const int* active, const int* zeros, int k) noexcept nogil:
        memcpy(&self.basis.zeros[0], zeros, k * sizeof(int))
        memcpy(&self.basis.active[0], active, k * sizeof(int))
        self.basis.size, self.stale = k, True

    cdef void compute_residual(self, int k) noexcept nogil:
        """At the first k of ``values``, on the columns in ``outside``."""
        memcpy(&self.r[0], &self.y[0], self.n * sizeof(double))
        self.columns.accumulate(&self.outside[0], k, &self.values[0], -1, &self.r[0])

    cdef int optimise(self) except -1 nogil:
        """Pivot on the loaded columns, and load more, until no working column can improve."""
        cdef PivotStatus status = OPTIMAL
        if self.stale:
            self.write_response(&self.y[0])
            self.basis.rebuild(&self.y[0])
            memset(&self.dual[0], 0, self.n * sizeof(double))
        else:
            self.basis.set_costs()
        self.load_candidates()
        while self.iterations < self.max_iter and status != UNBOUNDED:
            status = self.tableau.improve(self.price_tol)
            if status == OPTIMAL:
                if not self.load_candidates():
                    break
            else:
                self.iterations += 1
                self.objective.tick(<double>self.tableau.slots * (self.tableau.width + 20))
        self.basis.save_vertex()
        return status != UNBOUNDED

    cdef int load_candidates(self) except -1 nogil:
        """Swap slack columns for the worst violators; return whether there were any."""
        cdef double alpha = self.objective.alpha
        cdef int b, count = self.working.without(self.basis.loaded, &self.outside[0])
        self.basis.write_scores(&self.dual[0])
        self.kkt_scan.scan(&self.outside[0], count, &self.dual[0], alpha)
        if not self.kkt_scan.keep_worst(alpha, 4 * self.price_tol,
                                        NEWCOMERS + self.tableau.width // LOADED_PER_NEWCOMER):
            return False
        self.basis.unload(UNLOAD_BELOW)
        for b in range(self.kkt_scan.count):
            self.basis.load(self.kkt_scan.found[b])
        return True

    cdef double read_dual(self) except -1 nogil:
        cdef double* error = &self.correction[0]
        cdef double* products = &self.basis.by_slot[0]
        cdef double drift = 0
        cdef int slot, c, a = 0
        self.basis.write_scores(&self.dual[0])
        self.columns.multiply(&self.basis.active[0], self.basis.size, &self.dual[0], products)
        memset(error, 0, self.tableau.slots * sizeof(double))
        for slot in range(self.tableau.slots):
            if self.tableau.basic[slot] < self.p:
                error[slot] = self.tableau.cost[slot] - products[a]
                drift, a = max(drift, fabs(error[slot])), a + 1
        self.tableau.multiply(error, products)
        for c in range(self.tableau.width):
            if self.tableau.nonbasic[c] >= self.p:
                self.dual[self.tableau.nonbasic[c] - self.p] += products[c]
        return drift

    cdef double read_coefficients(self) except -1 nogil:
        cdef double* exact = &self.correction[0]
        cdef double cost, jump, wrong = 0, total = 0, length = 0
        cdef int slot, j, i, k = 0
        for slot in range(self.tableau.slots):
            if self.tableau.basic[slot] < self.p:
                self.outside[k], self.values[k] = self.tableau.basic[slot], self.tableau.value[slot]
                k += 1
        self.compute_residual(k)
        for i in range(self.n):
            self.r[i] -= self.y[i] - self.objective.y[i]
        self.basis.represent(&self.r[0], exact)
        for slot in range(self.tableau.slots):
            if self.tableau.basic[slot] < self.p:
                exact[slot] += self.tableau.value[slot]
                length += fabs(exact[slot])
        cdef double unit, rounding = self.rounding(length)
        self.clear()
        for slot in range(self.tableau.slots):
            j, jump = self.tableau.basic[slot], self.tableau.above[slot] - self.tableau.below[slot]
            cost, unit = fabs(exact[slot]), 1
            if j < self.p:
                self.set_coefficient(j, exact[slot], self.tableau.side[slot], jump, rounding)
            else:
                cost = min(cost, self.objective.clip_distance(j - self.p))
                unit = self.columns.root_w[j - self.p]
            total += jump * cost
            wrong += jump * cost * (self.tableau.side[slot] * exact[slot] < -rounding * unit)
        return self.relative(wrong, total)

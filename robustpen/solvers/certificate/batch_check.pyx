"""Feed the certificate many points for one pass over the columns."""

from libc.string cimport memcpy, memset

from robustpen.solvers.linalg.kernels cimport ints, scratch, vec

cdef enum:
    # Rows that stay in the cache while every point uses them. The odd cache line keeps the points
    # out of one cache set.
    HEIGHT = 256
    BLOCK = HEIGHT + 8


cdef class BatchCheck:
    def __init__(self, Certificate certificate):
        self.certificate, self.columns = certificate, certificate.objective.columns
        self.dense = self.columns if isinstance(self.columns, DenseColumns) else None
        self.residuals, self.scores = scratch(BLOCK * BATCH_SIZE), scratch(BLOCK * BATCH_SIZE)
        self.gradients = scratch(<Py_ssize_t>self.columns.p * BATCH_SIZE)
        self.used, self.place = ints(self.columns.p), ints(self.columns.p)
        self.coefficients, self.pointers = scratch(0), scratch(self.columns.p)

    cdef int measure(self, RowBuffer points, int first, int count) except -1 nogil:
        cdef int k, height, top = 0, p = self.columns.p
        if self.dense is None or count == 1:
            for k in range(count):
                self.measure_one(points, first + k, k)
            return 0
        self.spread_points(points, first, count)
        for k in range(count):
            self.sums[k] = RowSums(0, 0, 0, 0, 0)
        memset(&self.gradients[0], 0, <size_t>p * count * sizeof(double))
        while top < self.columns.n:
            height = min(<int>HEIGHT, self.columns.n - top)
            self.score_block(count, top, height)
            vec.cross(height, p, &self.dense.values[top], self.dense.ld, count, &self.scores[0],
                      BLOCK, &self.gradients[0])
            top += height
            self.certificate.objective.tick(<double>height * p * count)
        return 0

    cdef int measure_one(self, RowBuffer points, int row, int k) except -1 nogil:
        self.certificate.value(points.which(row), points.length(row), points.coef(row), NULL)
        self.sums[k] = self.certificate.sums
        self.columns.multiply(NULL, self.columns.p, &self.certificate.u[0],
                              &self.gradients[<Py_ssize_t>self.columns.p * k])
        return self.certificate.objective.tick(self.columns.p * self.columns.column_cost)

    cdef int spread_points(self, RowBuffer points, int first, int count) except -1 nogil:
        """Write the points as a dense matrix over the columns that they use."""
        cdef int a, j, k, m = 0
        for k in range(first, first + count):
            for a in range(points.length(k)):
                j = points.which(k)[a]
                if self.place[j] >= m or self.used[self.place[j]] != j:
                    self.used[m], self.place[j] = j, m
                    m += 1
        if self.coefficients.shape[0] <= <Py_ssize_t>BATCH_SIZE * m:
            with gil:
                self.coefficients = scratch(<Py_ssize_t>2 * BATCH_SIZE * m)
        memset(&self.coefficients[0], 0, <size_t>m * count * sizeof(double))
        for k in range(count):
            for a in range(points.length(first + k)):
                j = self.place[points.which(first + k)[a]]
                self.coefficients[<Py_ssize_t>m * k + j] = points.coef(first + k)[a]
        self.n_used = m
        return 0

    cdef int score_block(self, int count, int top, int height) except -1 nogil:
        cdef size_t size = height * sizeof(double)
        cdef const double** used = <const double**>&self.pointers[0]
        cdef int a, k
        for a in range(self.n_used):
            used[a] = self.dense.column(self.used[a], NULL) + top
        for k in range(count):
            memcpy(&self.residuals[BLOCK * k], &self.certificate.objective.y[top], size)
        vec.subtract_fits(height, self.n_used, used, count, &self.coefficients[0],
                          &self.residuals[0], BLOCK)
        for k in range(count):
            self.certificate.add_rows(top, height, &self.residuals[BLOCK * k], NULL,
                                      &self.scores[BLOCK * k], &self.sums[k])
        return 0

    cdef int judge(self, RowBuffer points, int first, int k) except -1 nogil:
        self.certificate.load(points.which(first + k), points.length(first + k),
                              points.coef(first + k))
        self.certificate.sums = self.sums[k]
        self.certificate.full_scan.adopt(&self.gradients[<Py_ssize_t>self.columns.p * k],
                                         self.certificate.objective.alpha)
        return self.certificate.judge(NULL)

from robustpen.solvers.core.kkt_scan cimport KKTScan
from robustpen.solvers.core.solver cimport Solver
from robustpen.solvers.newton.group_curvature cimport GroupCurvature, Line
from robustpen.solvers.newton.system cimport System


cdef class ActiveSet(Solver):
    cdef System system
    cdef int system_kind
    cdef KKTScan kkt_scan
    cdef double[::1] h  # the curvature of each row, as the system has it
    # By position in `support`.
    cdef double[::1] gradient, direction, values
    # By column: the sign of a coefficient, or its entry in the bearing of its group.
    cdef double[::1] signs
    cdef GroupCurvature groups  # None without groups
    cdef int[::1] outside
    cdef double score_length  # of the rows' scores
    cdef bint set_changed  # since the last step
    cdef bint scans_freely  # find_violators costs next to nothing
    cdef double roughness  # if not 0, a gradient of this many units is close enough
    cdef double most_drift  # of the groups' blocks in the matrix, before they are renewed
    cdef int patience  # steps without progress before giving up

    # Steps that a subclass supplies.
    # Bring the rows up to date with `values`, at the start of a solve.
    cdef int prepare(self) except -1 nogil
    # gradient[a] = active column a times the scores.
    cdef void correlate(self) noexcept nogil
    # Leave in the kkt_scan the `count` outside columns that may break their condition.
    cdef int find_violators(self, int count) except -1 nogil
    # Choose t <= reach along `direction`, move the rows there, and set *t. Returns whether the
    # step did more than polish the last digits.
    cdef int advance(self, Line line, double* t) except -1 nogil
    cdef double target(self) noexcept nogil
    cdef int find_direction(self) except -1 nogil

    cdef void gather_values(self) noexcept nogil
    cdef double refresh_gradient(self) noexcept nogil
    cdef double admit(self, double slack) except -1 nogil
    cdef double admit_column(self, int j, double product, bint is_first) except -1 nogil
    cdef double admit_group(self, int j, bint is_first) except -1 nogil
    cdef void read_start(self) noexcept nogil
    cdef bint is_grouped(self, int j) noexcept nogil
    cdef int settle_direction(self) except -1 nogil
    cdef Line follow_direction(self, int* blocking) noexcept nogil
    cdef int choose_system(self, int size) except -1 nogil
    cdef void drop(self, int a) noexcept nogil
    cdef bint has_kink(self, int j) noexcept nogil
    cdef int step(self) except -1 nogil

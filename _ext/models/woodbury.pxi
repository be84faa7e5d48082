# Products and solves with the compact matrix, by the Woodbury formula of section 5:
#
#     inv(B + Xi) v = theta (v + Psi p),    K p = Psi' theta v,    theta = 1 / (D + Xi),
#
#     K = Gamma - Psi' theta Psi = [ -E - Y' theta Y    Y' kappa S - R' ]
#                                  [  S' kappa Y - R    S' kappa D S    ]
#
# R is the upper triangle of S'Y, E its diagonal, and kappa = 1 - D theta. A free variable
# has kappa = 0 and a pinned one kappa = 1, so the sums over S skip the free variables.

cdef enum:
    PANEL = BLOCK // 2  # scattered variables are gathered, this many at most, to be vectorised
    FIRST_ROOM = 12  # the number of pairs that a system has room for at first
    FACTORING_COST = 3  # a multiplication in the factorisation takes as long as this many others


cdef struct Terms:
    # These are the weights, of either sign, with which gathered variables enter the system.
    double d[PANEL]
    double theta[PANEL]
    double kappa[PANEL]
    double u[PANEL]
    double e[PANEL]


@cython.final
cdef class Woodbury(Workspace):
    """The small system K p = rhs of a model: summed over variables, factored, solved."""

    cdef CompactBFGS model
    cdef Py_ssize_t k  # the number of pairs in this system
    cdef double* sums  # 2k by 2k, without the terms in R and E
    cdef double* rhs
    cdef double* p
    cdef double* work
    cdef double* per_pivot  # 1 / U[i, i]
    cdef double** factor_rows
    cdef bint coupled  # whether a pinned variable has added to the blocks of K that hold S
    cdef double** block  # the pairs' entries in the block at hand, as doubles
    cdef double** widened  # storage for those entries, if the pairs are stored as floats
    cdef double** panel  # the pairs' entries for the gathered variables
    cdef Py_ssize_t gathered  # the number of variables in the panel
    cdef Terms terms
    cdef double* ye  # Y'e over the gathered variables
    cdef Upcoming upcoming  # the block of the pairs that the sweep will come to next
    cdef double** sy  # where the new pairs' terms of S'Y are summed
    # Each part of a pass but the first is summed in a system of its own, and then merged.
    cdef void* sections[MOST_PARTS]
    cdef Py_ssize_t room  # the number of pairs that the arrays can hold
    cdef double multiplications  # in Gram matrices and factorisations, since it was last cleared

    def __init__(self, CompactBFGS model not None):
        self.model, self.sy, self.sections[0] = model, model.sy, <void*>self

    cdef make_room(self, bint is_section=False):
        """Grow the arrays with the pairs. They take the square of that number, often small."""
        if self.room and self.model.count <= self.room:
            return
        cdef Py_ssize_t room = min(max(2 * self.model.count, <Py_ssize_t>FIRST_ROOM),
                                   self.model.memory)
        cdef Py_ssize_t width = 2 * room
        self.arrays, self.room = [], 0
        self.sums = self.reserve(width * (width + 5))
        self.rhs = self.sums + width * width
        self.p, self.work, self.ye = self.rhs + width, self.rhs + 2 * width, self.rhs + 3 * width
        self.per_pivot = self.rhs + 4 * width
        self.factor_rows = self.reserve_rows(width, width)
        self.panel = self.reserve_rows(width, min(<Py_ssize_t>PANEL, self.model.n))
        self.block = self.widened = <double**>self.reserve_zeros(width)
        if self.model.is_cramped:
            self.widened = self.reserve_rows(width, BLOCK)
        if is_section:
            self.sy = self.reserve_rows(room, room)
        cdef Woodbury section
        for index in range(1, 0 if is_section else parts(self.model.n)):
            section = Woodbury(self.model)
            section.make_room(True)
            self.arrays.append(section)
            self.sections[index] = <void*>section
        self.room = room

    cdef void merge(self) noexcept nogil:
        """Add the sections to the whole."""
        cdef Py_ssize_t index
        for index in range(1, parts(self.model.n)):
            self.add_section(<Woodbury>self.sections[index])

    cdef void add_section(self, Woodbury section) noexcept nogil:
        cdef Py_ssize_t j, k = self.k
        section.flush()
        add(section.sums, self.sums, 4 * k * k)
        add(section.rhs, self.rhs, 2 * k)
        add(section.ye, self.ye, k)
        for j in range(self.model.known, k):
            add(section.sy[j], self.sy[j], j + 1)
        self.coupled |= section.coupled
        self.multiplications += section.multiplications
        section.multiplications = 0

    def product(self, v):
        """Return B v."""
        return self.applied(v, np.zeros(self.model.n, "?"), True)

    def solve(self, v, free):
        """Return the solution of B z = v on the free set, with zeros elsewhere."""
        return self.applied(v, free, False)

    cdef applied(self, vector, const flag[::1] free, bint forward):
        cdef Py_ssize_t block, start, size, i, n = self.model.n
        if free.shape[0] != n:
            raise ValueError("the free set has the wrong length")
        cdef const double* v = readable(vector, n)
        self.make_room()
        result = empty(n)
        cdef double* out = writable(result, n)
        cdef double d[BLOCK]
        cdef double theta[BLOCK]
        cdef double psi_p[BLOCK]
        with nogil:
            while True:
                self.begin()
                for block in range(blocks(n)):
                    start = block * BLOCK
                    size = block_length(n, start)
                    self.model.diagonal.write(start, size, d)
                    for i in range(size):
                        theta[i] = free[start + i] / d[i]
                        psi_p[i] = v[start + i] * (1.0 if forward else theta[i])
                    self.add_face(start, size, d, &free[start], theta, psi_p)
                if self.finish():
                    break
            for block in range(blocks(n)):
                start = block * BLOCK
                size = block_length(n, start)
                self.expand(start, size, d, psi_p)
                for i in range(size):
                    out[start + i] = (d[i] * v[start + i] - psi_p[i] if forward
                                      else free[start + i] * (v[start + i] + psi_p[i]) / d[i])
        return result

    cdef void begin(self) noexcept nogil:
        """Clear the system for a sweep."""
        self.begin_without_gram()
        clear(self.sums, 4 * self.k * self.k)

    cdef void begin_without_gram(self) noexcept nogil:
        """Clear all but `sums`, which is large and which the two-loop recursion does not read."""
        self.k, self.coupled, self.gathered = self.model.count, False, 0
        clear(self.rhs, 2 * self.k)
        clear(self.ye, self.k)
        self.model.begin_products(self.sy)

    cdef bint finish(self) noexcept nogil:
        """End a sweep and solve. If K is singular, drop old pairs and ask for another."""
        if self.model.complete_products() and self.factor():
            self.solve_for(self.rhs)
            return True
        self.model.drop_oldest((self.k + 3) // 4)
        return False

    cdef void add_face(
        self, Py_ssize_t start, Py_ssize_t size, const double* d, const flag* moving,
        const double* theta, const double* u,
    ) noexcept nogil:
        """Add a block whose variables are either moving or pinned, and Psi'u to rhs."""
        cdef double kappa[BLOCK]
        cdef flag stale[BLOCK]
        cdef int places[BLOCK]
        cdef Py_ssize_t i, slot, stale_count = self.model.mark_stale(start, size, moving, stale)
        self.add_vector(start, size, d, u)
        if 2 * stale_count > size:
            self.load(self.k, start, size)
            self.add_pinned(self.block, size, d, as_numbers(stale, size, kappa))
        elif stale_count:
            slot = self.gather(start, places, list_flagged(stale, size, places))
            for i in range(stale_count):
                self.weigh(slot + i, d[places[i]], 0, 1, 0, 0)
        if count_flags(moving, size):
            self.add_free(self.block, size, theta)

    cdef void add_vector(
        self, Py_ssize_t start, Py_ssize_t size, const double* d, const double* u
    ) noexcept nogil:
        """Add Psi'u to rhs, and the new pairs' terms to R. This loads the block of Y."""
        cdef double du[BLOCK]
        cdef Py_ssize_t i
        for i in range(size):
            du[i] = d[i] * u[i]
        self.model.project_steps(start, size, du, self.rhs + self.k, self.sy)
        self.load(0, start, size)
        project(wide(self.block), self.k, 0, size, u, self.rhs)
        self.upcoming = block_after(self.model.rows, 2 * self.k, start, self.model.n)

    cdef void load(self, Py_ssize_t first, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        """Point `block` at k rows as doubles: Y if `first` is 0, and S if it is k."""
        cdef Py_ssize_t j
        for j in range(first, first + self.k):
            self.block[j] = as_doubles(self.model.rows, j, start, size, self.widened[j])

    cdef void add_free(self, double** rows, Py_ssize_t size, const double* theta) noexcept nogil:
        gram(rows, rows, self.k, 0, size, theta, self.sums, 2 * self.k, True, &self.upcoming)
        self.multiplications += 0.5 * self.k * self.k * size

    cdef void add_pinned(
        self, double** rows, Py_ssize_t size, const double* d, const double* kappa
    ) noexcept nogil:
        cdef double weight[BLOCK]
        cdef Py_ssize_t i, k = self.k
        for i in range(size):
            weight[i] = kappa[i] * d[i]
        gram(rows, rows + k, k, 0, size, kappa, self.sums + k, 2 * k, False, &self.upcoming)
        gram(rows + k, rows + k, k, 0, size, weight, self.sums + 2 * k * k + k, 2 * k, True,
             &self.upcoming)
        self.coupled = True
        self.multiplications += 1.5 * k * k * size

    cdef void expand(
        self, Py_ssize_t start, Py_ssize_t size, double* d, double* out
    ) noexcept nogil:
        """Write a block of D to `d`, and of Psi p to `out`."""
        cdef double sp[BLOCK]
        cdef const double* shape = self.model.diagonal.shape(start)
        cdef double level = self.model.diagonal.level
        cdef Py_ssize_t i
        combine(self.model.rows, self.k, start, size, self.p, out)
        combine(after(self.model.rows, self.k), self.k, start, size, self.p + self.k, sp)
        for i in range(size):
            d[i] = level * shape[i]
            out[i] += d[i] * sp[i]

    cdef Py_ssize_t gather(
        self, Py_ssize_t start, const int* places, Py_ssize_t count
    ) noexcept nogil:
        """Copy at most PANEL variables' entries to the panel. Return the first one's column."""
        cdef Py_ssize_t i, j
        cdef Rows rows = self.model.rows
        cdef double* gathered
        if self.gathered + count > PANEL:
            self.flush()
        for j in range(2 * self.k):
            gathered = self.panel[j] + self.gathered
            for i in range(count):
                gathered[i] = entry_of(rows.row[j], start + places[i], rows.narrow)
        self.gathered += count
        return self.gathered - count

    cdef inline void weigh(
        self, Py_ssize_t slot, double d, double theta, double kappa, double u, double e
    ) noexcept nogil:
        self.terms.d[slot], self.terms.theta[slot], self.terms.kappa[slot] = d, theta, kappa
        self.terms.u[slot], self.terms.e[slot] = u, e

    cdef void flush(self) noexcept nogil:
        """Add the gathered variables' terms to the system, and empty the panel."""
        cdef Py_ssize_t i, k = self.k, size = self.gathered
        cdef Terms* terms = &self.terms
        if size == 0:
            return
        self.add_pinned(self.panel, size, terms.d, terms.kappa)
        if largest(terms.theta, size) or largest(terms.e, size):
            self.add_free(self.panel, size, terms.theta)
            project_two(wide(self.panel), k, 0, size, terms.u, self.rhs, terms.e, self.ye)
            for i in range(size):
                terms.u[i] *= terms.d[i]
            project(wide(self.panel + k), k, 0, size, terms.u, self.rhs + k)
        self.gathered = 0

    cdef bint factor(self) noexcept nogil:
        """Factor K as U' diag(-I, I) U. Return False if it is singular.

        The diagonal blocks of U are the paper's Cholesky factors.
        Cholesky's method is blind to diagonal scaling, so K needs none.
        """
        self.flush()
        cdef Py_ssize_t i, j, k = self.k, width = 2 * k
        cdef double** sy = self.model.sy
        cdef double** u = self.factor_rows
        cdef double* row
        cdef const double* sums
        cdef double pivot, before
        self.multiplications += self.coupled * FACTORING_COST * width * width * width / 6
        for i in range(width if self.coupled else 0):
            row, sums = u[i], self.sums + i * width
            for j in range(i):
                self.work[j] = u[j][i] if j < k else -u[j][i]
            combine(wide(u), i, i, width - i, self.work, row + i)
            if i < k:
                for j in range(i, k):
                    row[j] -= sums[j]
                row[i] -= sy[i][i]
                for j in range(i + 1):
                    row[k + j] -= sy[i][j]
            for j in range(max(i, k), width):
                row[j] += sums[j]
            pivot = -row[i] if i < k else row[i]
            if not DBL_EPSILON * fabs(sums[i]) < pivot < INFINITY:
                return False
            before = (-1 if i < k else 1) / sqrt(pivot)
            for j in range(i, width):
                row[j] *= before
            self.per_pivot[i] = 1 / row[i]
        return True

    cdef void solve_for(self, const double* rhs) noexcept nogil:
        if not self.coupled:
            self.solve_triangular(rhs)
            return
        cdef Py_ssize_t i, width = 2 * self.k
        copy(rhs, self.p, width)
        substitute_forward(self.factor_rows, self.per_pivot, width, self.p)
        for i in range(self.k):
            self.p[i] = -self.p[i]
        substitute_back(self.factor_rows, self.per_pivot, width, self.p)

    cdef void solve_triangular(self, const double* rhs) noexcept nogil:
        """Solve K p = rhs where S is zero on the pinned set, so that K is block triangular."""
        cdef Py_ssize_t i, j, k = self.k
        cdef double* first = self.p
        cdef double* second = self.p + k
        cdef const double* yy
        for i in range(k):
            first[i], second[i] = -rhs[k + i], rhs[i]
        self.solve_first_half()
        for j in range(k):
            yy = self.sums + 2 * k * j
            second[j] += dot(yy + j, first + j, k - j)
            for i in range(j + 1, k):
                second[i] += first[j] * yy[i]
        self.solve_second_half()

    cdef void solve_first_half(self) noexcept nogil:
        """With p = (p1, p2), replace p1 by inv(R) p1."""
        cdef double** sy = self.model.sy
        cdef double* first = self.p
        cdef double entry
        cdef Py_ssize_t i, j
        for j in range(self.k - 1, -1, -1):
            entry = first[j] / sy[j][j]
            first[j] = entry
            for i in range(j):
                first[i] -= entry * sy[j][i]

    cdef void solve_second_half(self) noexcept nogil:
        """Replace p2 by -inv(R') (p2 + E p1)."""
        cdef double** sy = self.model.sy
        cdef double* second = self.p + self.k
        cdef Py_ssize_t j
        for j in range(self.k):
            second[j] = -(second[j] + dot(sy[j], second, j)) / sy[j][j] - self.p[j]


# Each entry of a triangular solve waits for the one before, and vector loads would wait
# longer still for scalar stores. So both solves take two entries at a time, with scalar sums.

cdef void substitute_forward(
    double** u, const double* per_pivot, Py_ssize_t width, double* p
) noexcept nogil:
    """Replace p by inv(U') p. The width must be even."""
    cdef Py_ssize_t i, j
    cdef double first, second
    for i in range(0, width, 2):
        first, second = p[i], p[i + 1]
        for j in range(i):
            first -= u[j][i] * p[j]
            second -= u[j][i + 1] * p[j]
        p[i] = first = first * per_pivot[i]
        p[i + 1] = (second - u[i][i + 1] * first) * per_pivot[i + 1]


cdef void substitute_back(
    double** u, const double* per_pivot, Py_ssize_t width, double* p
) noexcept nogil:
    """Replace p by inv(U) p. The width must be even."""
    cdef Py_ssize_t i, j
    cdef double first, second
    for i in range(width - 2, -1, -2):
        first, second = p[i], p[i + 1]
        for j in range(width - 1, i + 1, -1):
            first -= u[i][j] * p[j]
            second -= u[i + 1][j] * p[j]
        p[i + 1] = second = second * per_pivot[i + 1]
        p[i] = (first - u[i][i + 1] * second) * per_pivot[i]

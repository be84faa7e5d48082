# The gradient, split into the part that recent pairs explain and the rest.
#
# With M = S'Y, the pairs place the minimum within their span at -S inv(M) S'g, where the gradient
# is r = g - Y inv(M) S'g. The rest of the space holds the steps d with Y'd = 0. There nothing is
# known of the curvature, and the guess is d = -(I - S inv(M) Y') inv(D) r for a diagonal D.

cdef enum:
    MOST_PAIRS = 32
    PAIRS_IF_LARGE = 4  # Each pair costs as many products as there are pairs before it.
    SPLIT_BUDGET = 30000  # That does not matter up to this many pairs times variables.
cdef double HELD_SHARE = 0.01  # This much of a pair's curvature may lie on variables now held.


@cython.final
cdef class Split:
    """Each variable's unit is its magnitude. One that a bound keeps from gaining more than
    `tolerance` is held.
    """

    cdef readonly double explained_gain  # This is g'S inv(M) S'g / 2, the gain within their span.
    cdef readonly double residual_norm  # This is the sum of |r[i]| times the magnitudes.
    cdef readonly double most_gain  # This is the largest r[i]^2 / H[i, i] that the pairs allow.
    cdef readonly Py_ssize_t unknown  # This is the dimension of the rest of the space.
    cdef Py_ssize_t n, count
    cdef CompactBFGS pairs
    cdef object residual, units  # The unit of a variable that is held is zero.
    cdef double* r
    cdef double* sizes
    cdef void* s[MOST_PAIRS]
    cdef void* y[MOST_PAIRS]
    cdef bint narrow
    cdef double lu[MOST_PAIRS][MOST_PAIRS]  # M = LU, with a unit diagonal in L
    cdef double per_curvature[MOST_PAIRS]  # 1 / s'y
    cdef double along[MOST_PAIRS]  # inv(M) S'g

    def __init__(self, Box box not None, Point point not None, typical, double tolerance):
        if box.n != point.n:
            raise ValueError("the point has the wrong length")
        self.n, self.residual, self.units = box.n, box.vector(), box.vector()
        self.r, self.sizes = writable(self.residual, box.n), writable(self.units, box.n)
        self.hold(box, point, readable(typical, box.n), tolerance)

    def explain(self, CompactBFGS pairs, double share, double least):
        """Take out what the fresh pairs explain, newest first.

        A pair adds a direction if its curvature beyond the newer ones' exceeds `least`, and this
        `share` of its whole.
        """
        if pairs is not None and pairs.n != self.n:
            raise ValueError("the pairs have the wrong length")
        self.pairs, self.narrow = pairs, pairs is not None and pairs.rows.narrow
        cdef Py_ssize_t age, j
        for age in range(0 if pairs is None else self.candidates()):
            j = pairs.count - 1 - age
            if self.unknown:
                self.admit(pairs.rows.row[pairs.count + j], pairs.rows.row[j], share, least)
        self.project()

    def explained_step(self):
        step = zeros(self.n)
        self.subtract_steps(self.along, writable(step, self.n))
        return step

    def residual_step(self, Box metric=None):
        """Return d, scaled to a largest move of one magnitude. It overwrites r.

        D makes the scales of `metric` alike. Without one, it is as low as the pairs allow.
        """
        cdef Py_ssize_t i
        cdef double across[MOST_PAIRS]
        cdef double* d = self.r
        cdef double size, steepest = 0, longest = 0
        for i in range(self.n):
            steepest = max(steepest, fabs(d[i]) * self.sizes[i])
        for i in range(self.n):
            size = self.sizes[i]
            if not size:
                d[i] = 0
            elif metric is None:
                d[i] *= -size / max(self.least_curvature(i) * size, steepest / size)
            else:
                d[i] *= -at(metric.scales, i)[0] * at(metric.scales, i)[0]
        clear(across, self.count)
        project(self.as_rows(self.y), self.count, 0, self.n, d, across)
        self.solve_transposed(across)
        self.subtract_steps(across, d)
        for i in range(self.n):
            longest = max(longest, fabs(d[i]) / self.sizes[i] if self.sizes[i] else 0.0)
        for i in range(self.n if longest else 0):
            d[i] /= longest
        return self.residual

    cdef void hold(self, Box box, Point point, const double* typical, double tolerance) noexcept:
        cdef Py_ssize_t i
        cdef double x, g, room
        cdef bint moves
        for i in range(self.n):
            x, g = point.xs[i], point.gs[i]
            room = x - at(box.lowers, i)[0] if g > 0 else at(box.uppers, i)[0] - x
            self.sizes[i] = box.magnitude(i, x, typical[i])
            moves = point.frees[i] and (2 * room >= self.sizes[i] or fabs(g) * room > tolerance)
            self.r[i], self.sizes[i] = g * moves, self.sizes[i] * moves
            self.unknown += moves

    cdef inline Rows as_rows(self, void** row) noexcept:
        cdef Rows rows
        rows.row, rows.narrow = row, self.narrow
        return rows

    cdef inline double entry(self, const void* row, Py_ssize_t i) noexcept:
        return entry_of(row, i, self.narrow)

    cdef Py_ssize_t candidates(self) noexcept:
        cdef Py_ssize_t affordable = max(SPLIT_BUDGET // self.n, <Py_ssize_t>PAIRS_IF_LARGE)
        return min(self.pairs.fresh, self.pairs.count, affordable, <Py_ssize_t>MOST_PAIRS)

    cdef double product(self, const void* s, const void* y) noexcept:
        """On the variables that are not held."""
        if self.count + self.unknown == self.n and not self.narrow:
            return dot(<double*>s, <double*>y, self.n)
        cdef double result = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            result += self.entry(s, i) * self.entry(y, i) if self.sizes[i] else 0.0
        return result

    cdef void admit(self, void* s, void* y, double share, double least) noexcept:
        """Border the factors with a pair, if it adds a direction among the variables that move."""
        cdef Py_ssize_t i, j, k = self.count
        cdef double held = 0, pivot = self.product(s, y), curvature = pivot
        for i in range(0 if k + self.unknown == self.n else self.n):
            held += 0.0 if self.sizes[i] else fabs(self.entry(s, i) * self.entry(y, i))
        if not held < HELD_SHARE * curvature:
            return
        for j in range(k):
            self.lu[j][k], self.lu[k][j] = self.product(self.s[j], y), self.product(s, self.y[j])
            for i in range(j):
                self.lu[j][k] -= self.lu[j][i] * self.lu[i][k]
                self.lu[k][j] -= self.lu[k][i] * self.lu[i][j]
            self.lu[k][j] /= self.lu[j][j]
            pivot -= self.lu[k][j] * self.lu[j][k]
        if max(share * curvature, least) < pivot < INFINITY:
            self.s[k], self.y[k], self.lu[k][k], self.per_curvature[k] = s, y, pivot, 1 / curvature
            self.count, self.unknown = k + 1, self.unknown - 1

    cdef void project(self) noexcept:
        """Turn g into r."""
        cdef Py_ssize_t i, j
        cdef double slopes[MOST_PAIRS]
        cdef double gain
        clear(slopes, self.count)
        project(self.as_rows(self.s), self.count, 0, self.n, self.r, slopes)
        copy(slopes, self.along, self.count)
        self.solve(self.along)
        for j in range(self.count):
            self.explained_gain += slopes[j] * self.along[j] / 2
            for i in range(self.n):
                self.r[i] -= self.along[j] * self.entry(self.y[j], i)
        for i in range(self.n if self.unknown else 0):
            if self.sizes[i] and self.r[i]:
                self.residual_norm += fabs(self.r[i]) * self.sizes[i]
                gain = self.r[i] / self.least_curvature(i) * self.r[i]
                self.most_gain = max(self.most_gain, gain)

    cdef double least_curvature(self, Py_ssize_t i) noexcept:
        """For a convex f, any pair shows that H[i, i] >= y[i]^2 / s'y."""
        cdef Py_ssize_t j
        cdef double y, least = 0
        for j in range(self.count):
            y = self.entry(self.y[j], i)
            least = max(least, y * (y * self.per_curvature[j]))
        return least

    cdef void subtract_steps(self, const double* weights, double* step) noexcept:
        cdef Py_ssize_t i, j
        for j in range(self.count):
            for i in range(self.n):
                step[i] -= weights[j] * self.entry(self.s[j], i) if self.sizes[i] else 0.0

    cdef void solve(self, double* v) noexcept:
        cdef Py_ssize_t i, j
        for j in range(self.count):
            for i in range(j):
                v[j] -= self.lu[j][i] * v[i]
        for j in reversed(range(self.count)):
            for i in range(j + 1, self.count):
                v[j] -= self.lu[j][i] * v[i]
            v[j] /= self.lu[j][j]

    cdef void solve_transposed(self, double* v) noexcept:
        cdef Py_ssize_t i, j
        for j in range(self.count):
            for i in range(j):
                v[j] -= self.lu[i][j] * v[i]
            v[j] /= self.lu[j][j]
        for j in reversed(range(self.count)):
            for i in range(j + 1, self.count):
                v[j] -= self.lu[i][j] * v[i]

# The compact L-BFGS matrix B = D - Psi inv(Gamma) Psi', where Psi = [Y, DS] and D is a
# positive diagonal (Xu and Burke, equation 9). This file stores and updates it.

# The diagonal update is a difference; this floor keeps it positive under round-off.
cdef double LEAST_DIAGONAL_FRACTION = 1e-8
# Pairs are conjugated if s'y(old) and s(old)'y, which are equal for a quadratic, agree
# to this squared relative error, and if this fraction of the curvature survives.
cdef double ASYMMETRY = 0.01
cdef double SURVIVING_CURVATURE = 0.01


cdef class CompactBFGS(Workspace):
    """Up to `memory` pairs, and D = level * shape.

    With `adaptive` off, D is the paper's multiple of its initial shape, and pairs are
    stored as they come.
    """

    cdef readonly Py_ssize_t n, memory, count
    cdef readonly double level
    cdef readonly object shape
    cdef bint adaptive
    cdef Py_ssize_t updates
    cdef object history
    cdef double* shapes
    cdef double** slots  # a ring of y's, then a ring of s's
    cdef Py_ssize_t oldest
    cdef double** rows  # Y then S, oldest first
    cdef double** sy  # sy[j][i] = s_i'y_j for i <= j
    cdef Py_ssize_t known  # the later columns of sy await the next sweep
    cdef unsigned short* recent  # zero where all of S is zero
    cdef bint chained  # whether the newest pair may conjugate the next

    def __init__(self, Py_ssize_t n, Py_ssize_t memory, bint adaptive=True):
        if n < 1 or not 1 <= memory < 2**16:
            raise ValueError("n or memory is out of range")
        self.n, self.memory, self.adaptive = n, memory, adaptive
        self.slots = self.reserve_rows(2 * memory, n)
        self.history = self.arrays[len(self.arrays) - 1]
        self.rows = <double**>self.reserve(2 * memory)
        self.sy = self.reserve_rows(memory, memory)
        self.recent = <unsigned short*>self.reserve(n // 4 + 1)
        self.shape = empty(n)
        self.shapes = writable(self.shape)
        self.reset(1.0, 1.0)

    def reset(self, shape, double level):
        """Forget all pairs and set the diagonal."""
        self.shape[:] = shape
        self.level = level
        self.count = self.known = self.oldest = 0
        self.chained = False
        memset(self.recent, 0, self.n * sizeof(unsigned short))

    def append(self, s, y):
        """Store a pair as it is, and leave the diagonal alone."""
        cdef const double* new_s = readable(s, self.n)
        cdef const double* new_y = readable(y, self.n)
        with nogil:
            self.add_slot()
            copy(new_y, self.rows[self.count - 1], self.n)
            copy(new_s, self.rows[2 * self.count - 1], self.n)
            self.mark_moved(0, self.n)
        self.chained = True

    def pairs(self):
        """S and Y, oldest first, as views that last until the next update."""
        cdef Py_ssize_t block, half, stride = padded(self.n)
        with nogil:
            for block in range(blocks(self.n) if self.oldest else 0):
                for half in range(2):
                    rotate(self.slots + half * self.memory, self.memory, self.oldest,
                           block * BLOCK, block_length(self.n, block * BLOCK))
            self.oldest = 0
            self.arrange()
        cdef Py_ssize_t first = self.slots[0] - writable(self.history)
        both = self.history[first:first + 2 * self.memory * stride].reshape(2, -1, stride)
        return both[1, :self.count, :self.n], both[0, :self.count, :self.n]

    def soften(self, double factor):
        """Multiply B by `factor`."""
        cdef Py_ssize_t i, j
        cdef double* y
        with nogil:
            for j in range(self.count):
                y = self.rows[j]
                for i in range(self.n):
                    y[i] *= factor
                for i in range(j + 1 if j < self.known else 0):
                    self.sy[j][i] *= factor
        self.level *= factor
        self.chained = False

    def update(self, Secant secant not None, double stretch=1.0):
        """Learn the pair (s, stretch y). Return whether it held usable curvature."""
        if len(secant.point.x) != self.n:
            raise ValueError("the secant has the wrong length")
        cdef double along_s = 0, along_y = 0
        with nogil:
            if self.adaptive and self.chained and self.count and self.n > T[0] and self.memory > 1:
                self.conjugation(secant, stretch, &along_s, &along_y)
            self.chained = self.store(secant, stretch, along_s, along_y)
        return self.chained

    cdef void conjugation(
        self, Secant secant, double stretch, double* along_s, double* along_y
    ) noexcept nogil:
        """The multiples of the newest pair to take from the next (Vlcek and Luksan).

        The old step counts only where the new one moves, so that S becomes zero on
        pinned variables, which later sweeps can then skip.
        """
        cdef double s[BLOCK]
        cdef double y[BLOCK]
        cdef double old_s[BLOCK]
        cdef double* last_y = self.rows[self.count - 1]
        cdef double* last_s = self.rows[2 * self.count - 1]
        cdef double r, a = 0, b = 0, c = 0, sy = stretch * secant.curvature
        cdef Py_ssize_t block, start, size, i
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            secant.differences(start, size, s, y)
            copy(last_s + start, old_s, size)
            for i in range(size):
                old_s[i] = old_s[i] if (s[i] != 0) | (T[1] == 0) else 0.0
            a += dot(s, last_y + start, size)
            b += stretch * dot(old_s, y, size)
            c += dot(old_s, last_y + start, size)
        if (c > 0 and (a - b) / c * ((a - b) / sy) < T[2]
                and a / c * (b / sy) < 1 - T[3]):
            along_s[0], along_y[0] = a / c, b / c
        elif c > 0 and T[16] > 0:
            r = sqrt(sy / c)
            r = T[16] * r * r / (1 + 2 * r)
            if sy - r * (a + b) + r * r * c > T[17] * sy and r < T[18] and a + b > T[19] * sqrt(sy * c):
                along_s[0] = along_y[0] = r

    cdef bint store(
        self, Secant secant, double stretch, double along_s, double along_y
    ) noexcept nogil:
        cdef double free_y[BLOCK]
        cdef double scaled[BLOCK]
        cdef double sy = 0, yy = 0, ss = 0, level
        cdef double* s
        cdef double* y
        cdef const double* old
        cdef const double* d
        cdef Py_ssize_t block, start, size, i
        self.add_slot()
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            y, s = self.rows[self.count - 1] + start, self.rows[2 * self.count - 1] + start
            d = self.shapes + start
            secant.differences(start, size, s, y)
            for i in range(size):
                y[i] *= stretch
            if along_s != 0 or along_y != 0:
                old = self.rows[self.count - 2] + start
                for i in range(size):
                    y[i] -= along_y * old[i]
                old = self.rows[2 * self.count - 2] + start
                for i in range(size):
                    s[i] -= (along_s if (s[i] != 0) | (T[1] == 0) else 0.0) * old[i]
            self.mark_moved(start, size)
            sy += dot(s, y, size)
            self.free_part(secant.point, start, size, free_y)
            for i in range(size):
                scaled[i] = free_y[i] / d[i]
            yy += dot(scaled, free_y, size)
            for i in range(size):
                scaled[i] = d[i] * s[i]
            ss += dot(scaled, s, size)
        level = yy / sy
        if not (0 < level < INFINITY and 0 < ss < INFINITY):
            self.count -= 1
            self.arrange()
            return False
        self.level = self.reshape(secant.point, level, sy, ss, secant.curvature / secant.magnitude) if self.adaptive else level
        return True

    cdef double reshape(self, Point point, double fit, double sy, double ss, double rho) noexcept nogil:
        """Gilbert and Lemarechal's diagonal update; return the level that fits it."""
        cdef double y[BLOCK]
        cdef double scaled[BLOCK]
        cdef double yy = 0, old, ds, per_sy = T[4] / sy, per_ss = T[4] * fit / ss, new_ss = 0
        cdef double least = LEAST_DIAGONAL_FRACTION
        cdef double* d
        cdef const double* s
        cdef double w = T[14] * self.n * rho ** T[15] * (fit * ss / sy) ** -T[20] / (1 + T[21] * self.updates), aa, bb, cc, conc = 0, grow, mode = T[22], cap = T[24]
        cdef Py_ssize_t block, start, size, i
        self.updates += 1
        if T[23] > 0:
            for block in range(blocks(self.n)):
                start = block * BLOCK
                size = block_length(self.n, start)
                d, s = self.shapes + start, self.rows[2 * self.count - 1] + start
                self.free_part(point, start, size, y)
                for i in range(size):
                    scaled[i] = (y[i] * y[i] / (fit * d[i] * sy) + d[i] * s[i] * s[i] / ss) / 2
                conc += dot(scaled, scaled, size)
            w *= max(3 / conc - T[25], 0) / self.n
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            d, s = self.shapes + start, self.rows[2 * self.count - 1] + start
            self.free_part(point, start, size, y)
            for i in range(size):
                old, ds = fit * d[i], d[i] * s[i]
                aa, bb = y[i] * (y[i] * per_sy), ds * (ds * per_ss)
                cc = max(y[i] * s[i] * per_sy, 0.0) * old * 2 / (aa + bb + 1e-300)
                cc = w * cc if mode == 1 else w * cc * cc if mode == 2 else w
                d[i] = max(old + aa - bb, least * old) * clip(sqrt((old + cc * aa) / (old + cc * bb)), 1 / cap, cap)
                scaled[i] = y[i] / d[i]
            yy += dot(scaled, y, size)
            for i in range(size):
                scaled[i] = d[i] * s[i]
            new_ss += dot(scaled, s, size)
        return (yy / sy) ** (1 - T[5]) * (sy / new_ss) ** T[5] * T[6]

    cdef void free_part(
        self, Point point, Py_ssize_t start, Py_ssize_t size, double* out
    ) noexcept nogil:
        """The newest y, less its pinned entries, which would inflate D."""
        cdef const double* y = self.rows[self.count - 1] + start
        cdef const flag* free = point.frees + start
        cdef int everything = not self.adaptive
        cdef Py_ssize_t i
        for i in range(size):
            out[i] = y[i] * (free[i] | everything)

    cdef void mark_moved(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef const double* s = self.rows[2 * self.count - 1] + start
        cdef unsigned short* recent = self.recent + start
        cdef int memory = <int>self.memory
        cdef Py_ssize_t i
        for i in range(size):
            recent[i] = max(<int>recent[i] - 1, memory * (s[i] != 0))

    cdef void add_slot(self) noexcept nogil:
        if self.count == self.memory:
            self.drop_oldest(1)
        self.count += 1
        self.arrange()

    cdef void drop_oldest(self, Py_ssize_t number) noexcept nogil:
        cdef Py_ssize_t j
        self.oldest = (self.oldest + number) % self.memory
        self.count -= number
        self.known = max(self.known - number, 0)
        for j in range(self.known):
            copy(self.sy[j + number] + number, self.sy[j], j + 1)
        self.arrange()

    cdef void arrange(self) noexcept nogil:
        cdef Py_ssize_t j, slot = self.oldest
        for j in range(self.count):
            self.rows[j] = self.slots[slot]
            self.rows[self.count + j] = self.slots[self.memory + slot]
            slot = slot + 1 if slot + 1 < self.memory else 0

    cdef void diagonal(self, Py_ssize_t start, Py_ssize_t size, double* d) noexcept nogil:
        cdef const double* shape = self.shapes + start
        cdef double level = self.level
        cdef Py_ssize_t i
        for i in range(size):
            d[i] = level * shape[i]


cdef void rotate(
    double** rows, Py_ssize_t count, Py_ssize_t first, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    """Bring row `first` to the top, in one block of columns, cycle by cycle."""
    cdef double spare[BLOCK]
    cdef Py_ssize_t leader = 0, placed = 0, j
    while placed < count:
        copy(rows[leader] + start, spare, size)
        j = leader
        while (j + first) % count != leader:
            copy(rows[(j + first) % count] + start, rows[j] + start, size)
            j = (j + first) % count
            placed += 1
        copy(spare, rows[j] + start, size)
        placed += 1
        leader += 1

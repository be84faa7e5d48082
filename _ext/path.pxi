# The projected path x(alpha) = clip(x + alpha p). It has a kink wherever a variable stops.

cdef class Path:
    cdef Box box
    cdef Point point
    cdef object direction
    cdef const double* p
    cdef readonly double slope  # f's, to the right of alpha = 0
    cdef readonly double first_kink, last_kink

    def __init__(self, Box box not None, Point point not None, direction):
        if box.n != len(point.x):
            raise ValueError("the box and the point differ in length")
        self.box, self.point, self.direction = box, point, direction
        self.p = readable(direction, box.n)
        cdef double t[BLOCK]
        cdef double work[BLOCK]
        cdef double soonest = 0
        cdef const double* p
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(box.n)):
                start = block * BLOCK
                size, p = block_length(box.n, start), self.p + start
                self.kinks(start, size, t)
                self.last_kink = max(self.last_kink, largest(t, size))
                for i in range(size):
                    work[i] = p[i] if t[i] > 0 else 0.0
                self.slope += dot(work, point.gs + start, size)
                for i in range(size):
                    work[i] = 1 / t[i] if p[i] != 0 else 0.0
                soonest = max(soonest, largest(work, size))
            self.first_kink = 1 / soonest

    cdef void kinks(self, Py_ssize_t start, Py_ssize_t size, double* t) noexcept nogil:
        """The alpha at which each variable stops; zero for one that does not move."""
        cdef const double* x = self.point.xs + start
        cdef const double* p = self.p + start
        cdef const double* lower = at(self.box.lowers, start)
        cdef const double* upper = at(self.box.uppers, start)
        cdef double above, below, room
        cdef Py_ssize_t i
        for i in range(size):
            above, below = upper[i] - x[i], x[i] - lower[i]
            room = above if p[i] > 0 else below
            t[i] = room / fabs(p[i]) if p[i] != 0 else 0.0

    def at(self, double alpha):
        """x(alpha), exactly on the bounds whose kinks it has reached, and the move's length."""
        trial = self.box.vector()
        cdef double* out = writable(trial, self.box.n)
        cdef double t[BLOCK]
        cdef double length = 0, step
        cdef const double* p
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size, p = block_length(self.box.n, start), self.p + start
                self.kinks(start, size, t)
                for i in range(size):
                    step = p[i]
                    t[i] = step * (INFINITY if (t[i] <= alpha) & (step != 0) else alpha)
                length = max(length, move_block(
                    self.point.xs + start, t, 1, at(self.box.lowers, start),
                    at(self.box.uppers, start), at(self.box.scales, start), size, out + start))
        return trial, length

    def slopes(self, Point trial not None, double alpha):
        """f's slopes to the left and to the right of `trial`, which is x(alpha)."""
        cdef const double* g = readable(trial.g, self.box.n)
        cdef double t[BLOCK]
        cdef double before[BLOCK]
        cdef double after[BLOCK]
        cdef double left = 0, right = 0, step
        cdef const double* p
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size, p = block_length(self.box.n, start), self.p + start
                self.kinks(start, size, t)
                for i in range(size):
                    step = p[i]
                    before[i] = step if t[i] >= alpha else 0.0
                    after[i] = step if t[i] > alpha else 0.0
                left += dot(before, g + start, size)
                right += dot(after, g + start, size)
        return left, right

    def nearest_kink(self, double alpha, double low, double high):
        """Of the kinks strictly between low and high: the nearest, and whether it is alone."""
        cdef double t[BLOCK]
        cdef double nearest = INFINITY
        cdef bint alone = True
        cdef Py_ssize_t block, size, i
        with nogil:
            for block in range(blocks(self.box.n) if self.first_kink < high else 0):
                size = block_length(self.box.n, block * BLOCK)
                self.kinks(block * BLOCK, size, t)
                for i in range(size):
                    if low < t[i] < high and t[i] != nearest:
                        alone = nearest == INFINITY
                        if fabs(t[i] - alpha) < fabs(nearest - alpha):
                            nearest = t[i]
        return (nearest, alone) if nearest < INFINITY else None

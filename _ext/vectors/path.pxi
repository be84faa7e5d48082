# The projected path x(alpha) = clip(x + alpha p). It has a breakpoint wherever a variable stops.

cdef struct Rays:
    const double* x
    const double* p
    const double* lower
    const double* upper


cdef inline double breakpoint_of(Rays rays, Py_ssize_t i) noexcept nogil:
    """Return the alpha at which a variable stops, or zero if it does not move."""
    cdef double above = rays.upper[i] - rays.x[i], below = rays.x[i] - rays.lower[i]
    return (above if rays.p[i] > 0 else below) / fabs(rays.p[i]) if rays.p[i] != 0 else 0.0


@cython.final
cdef class Path:
    cdef Box box
    cdef Point point
    cdef object direction
    cdef const double* p
    cdef readonly double slope  # the slope of f to the right of alpha = 0
    cdef readonly double first_breakpoint, last_breakpoint

    def __init__(self, Box box not None, Point point not None, direction):
        if box.n != point.n:
            raise ValueError("the box and the point differ in length")
        self.box, self.point, self.direction = box, point, direction
        self.p = readable(direction, box.n)
        cdef double t[BLOCK]
        cdef double slopes[BLOCK]
        cdef double rates[BLOCK]
        cdef double soonest = 0
        cdef Rays rays
        cdef const double* g
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(box.n)):
                start = block * BLOCK
                size, rays, g = block_length(box.n, start), self.rays(start), point.gs + start
                for i in range(size):
                    t[i] = breakpoint_of(rays, i)
                    slopes[i] = g[i] * (rays.p[i] if t[i] > 0 else 0.0)
                    rates[i] = 1 / t[i] if rays.p[i] != 0 else 0.0
                self.last_breakpoint = max(self.last_breakpoint, largest(t, size))
                self.slope += total(slopes, size)
                soonest = max(soonest, largest(rates, size))
            self.first_breakpoint = 1 / soonest

    cdef inline Rays rays(self, Py_ssize_t start) noexcept nogil:
        return Rays(self.point.xs + start, self.p + start,
                    at(self.box.lowers, start), at(self.box.uppers, start))

    cdef inline bint is_straight(self, double alpha) noexcept:
        """Whether no variable stops by alpha, allowing for round-off in `first_breakpoint`."""
        return alpha * (1 + 4 * DBL_EPSILON) < self.first_breakpoint

    def at(self, double alpha):
        """Return x(alpha), exactly on the bounds that it has reached, and the move's length."""
        if self.is_straight(alpha):
            return self.box.moved(self.point, self.p, alpha)
        trial = self.box.vector()
        cdef double* out = writable(trial, self.box.n)
        cdef double steps[BLOCK]
        cdef double length = 0, p
        cdef Rays rays
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size, rays = block_length(self.box.n, start), self.rays(start)
                for i in range(size):
                    p = rays.p[i]
                    steps[i] = p * (
                        INFINITY if (breakpoint_of(rays, i) <= alpha) & (p != 0) else alpha)
                length = max(length, move_block(rays.x, steps, 1, rays.lower, rays.upper,
                                                at(self.box.scales, start), size, out + start))
        return trial, length

    def slopes(self, Point trial not None, double alpha):
        """Return the slopes of f to the left and to the right of `trial`, which is x(alpha)."""
        cdef const double* g = readable(trial.g, self.box.n)
        cdef double before[BLOCK]
        cdef double after[BLOCK]
        cdef double left = 0, right = 0, t, slope
        cdef Rays rays
        cdef Py_ssize_t block, start, size, i
        if self.is_straight(alpha):
            with nogil:
                left = dot(g, self.p, self.box.n)
            return left, left
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size, rays = block_length(self.box.n, start), self.rays(start)
                for i in range(size):
                    t, slope = breakpoint_of(rays, i), g[start + i] * rays.p[i]
                    before[i] = slope if t >= alpha else 0.0
                    after[i] = slope if t > alpha else 0.0
                left += total(before, size)
                right += total(after, size)
        return left, right

    def nearest_breakpoint(self, double alpha, double low, double high):
        """Return the nearest breakpoint inside (low, high), and whether it is the only one."""
        cdef double t, nearest = INFINITY
        cdef bint alone = True
        cdef Rays rays
        cdef Py_ssize_t block, i
        with nogil:
            for block in range(blocks(self.box.n) if self.first_breakpoint < high else 0):
                rays = self.rays(block * BLOCK)
                for i in range(block_length(self.box.n, block * BLOCK)):
                    t = breakpoint_of(rays, i)
                    if low < t < high and t != nearest:
                        alone = nearest == INFINITY
                        if fabs(t - alpha) < fabs(nearest - alpha):
                            nearest = t
        return (nearest, alone) if nearest < INFINITY else None

# The box, and a point in it with its binding set and projected gradient.

cdef struct Field:
    # A vector. One whose entries are all equal is a single block, read again and again.
    const double* entries
    Py_ssize_t stride


cdef inline const double* at(Field field, Py_ssize_t start) noexcept nogil:
    return field.entries + start * field.stride


cdef class Box(Workspace):
    """Bounds and scales of n variables, each given as n entries or as one for all."""

    cdef readonly Py_ssize_t n
    cdef readonly object lower, upper, scale
    cdef Field lowers, uppers, scales

    def __init__(self, Py_ssize_t n, lower, upper, scale):
        self.n, self.lower, self.upper, self.scale = n, lower, upper, scale
        self.lowers = self.field(lower)
        self.uppers = self.field(upper)
        self.scales = self.field(scale)

    cdef Field field(self, const double[::1] values) except *:
        cdef Py_ssize_t i
        if values.shape[0] != 1:
            return Field(readable(values, self.n), 1)
        cdef double* block = self.reserve(BLOCK)
        for i in range(BLOCK):
            block[i] = values[0]
        return Field(block, 0)

    cdef tuple moved(self, Point point, const double* step, double alpha):
        """x + alpha step, exactly on each bound that it reaches, and the move's length."""
        trial = empty(self.n)
        cdef double* out = writable(trial)
        cdef Py_ssize_t block, start, size
        cdef double length = 0
        with nogil:
            for block in range(blocks(self.n)):
                start = block * BLOCK
                size = block_length(self.n, start)
                length = max(length, move_block(
                    point.xs + start, step + start, alpha, at(self.lowers, start),
                    at(self.uppers, start), at(self.scales, start), size, out + start))
        return trial, length

    def move(self, Point point, step, double alpha=1.0):
        return self.moved(point, readable(step, self.n), alpha)


cdef inline double move_block(
    const double* x, const double* step, double alpha, const double* lower,
    const double* upper, const double* scale, Py_ssize_t size, double* out,
) noexcept nogil:
    cdef double moves[BLOCK]
    cdef double s, trial
    cdef Py_ssize_t i
    for i in range(size):
        s = alpha * step[i]
        trial = clip(x[i] + s, lower[i], upper[i])
        trial = lower[i] if s <= lower[i] - x[i] else trial
        trial = upper[i] if s >= upper[i] - x[i] else trial
        moves[i] = (trial - x[i]) / scale[i]
        out[i] = trial
    return largest(moves, size)


cdef class Point:
    """A point with its value and gradient. The arrays become the point's own."""

    cdef readonly object x, g
    cdef readonly object free  # the complement of the binding set
    cdef readonly double f
    cdef readonly double optimality  # the projected gradient's largest entry
    cdef readonly double sensitivity  # the sum of |g x| over the free set
    cdef readonly double size  # the largest |x|
    cdef readonly bint finite
    cdef const double* xs
    cdef const double* gs
    cdef flag* frees

    def __init__(self, Box box not None, x, double f, g):
        self.x, self.f, self.g = x, f, g
        self.xs, self.gs = readable(x, box.n), readable(g, box.n)
        self.free = empty(box.n, "?")
        cdef flag[::1] free = self.free
        cdef Py_ssize_t block
        self.frees = &free[0]
        self.finite = isfinite(f)
        with nogil:
            for block in range(blocks(box.n)):
                self.inspect(box, block * BLOCK, block_length(box.n, block * BLOCK))

    def slope_to(self, x):
        """The change in f that the gradient predicts for a move to x."""
        cdef Py_ssize_t block, start, size, i, n = len(self.x)
        cdef const double* end = readable(x, n)
        cdef double s[BLOCK]
        cdef double slope = 0
        with nogil:
            for block in range(blocks(n)):
                start = block * BLOCK
                size = block_length(n, start)
                for i in range(size):
                    s[i] = end[start + i] - self.xs[start + i]
                slope += dot(self.gs + start, s, size)
        return slope

    def steepest(self, Box box not None):
        """The largest slope of a free variable, for a move of one unit of its scale."""
        cdef double slopes[BLOCK]
        cdef double top = 0
        cdef const double* scale
        cdef Py_ssize_t block, start, size, i
        if box.n != len(self.x):
            raise ValueError("the box has the wrong length")
        with nogil:
            for block in range(blocks(box.n)):
                start = block * BLOCK
                size, scale = block_length(box.n, start), at(box.scales, start)
                for i in range(size):
                    slopes[i] = self.gs[start + i] * self.frees[start + i] * scale[i]
                top = max(top, largest(slopes, size))
        return top

    cdef void inspect(self, Box box, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef const double* x = self.xs + start
        cdef const double* g = self.gs + start
        cdef const double* lower = at(box.lowers, start)
        cdef const double* upper = at(box.uppers, start)
        cdef flag* free = self.frees + start
        cdef double projected[BLOCK]
        cdef double moving[BLOCK]
        cdef double weight[BLOCK]
        cdef double zero[BLOCK]
        cdef Py_ssize_t i
        for i in range(size):
            projected[i] = clip(g[i], x[i] - upper[i], x[i] - lower[i])
            moving[i] = 0.0 if (
                ((projected[i] == 0) & (g[i] != 0)) | (lower[i] == upper[i])
            ) else 1.0
            weight[i] = fabs(g[i] * x[i])
            zero[i] = 0
        for i in range(size):
            free[i] = <flag><int>moving[i]
        self.finite &= dot(g, zero, size) == 0
        self.optimality = max(self.optimality, largest(projected, size))
        self.sensitivity += dot(weight, moving, size)
        self.size = max(self.size, largest(x, size))

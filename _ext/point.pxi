# A point in the box, with its binding set and projected gradient.

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize


@cython.no_gc
cdef class Point:
    """A point with its value and gradient. It keeps x, and a copy of g."""

    cdef readonly object x, g
    cdef readonly double f
    cdef readonly double optimality  # the projected gradient's largest entry
    cdef readonly double sensitivity  # the sum of |g x| over the free set
    cdef readonly double size  # the largest |x|
    cdef readonly bint finite
    cdef Py_ssize_t n
    cdef bytearray flags  # far cheaper to make than an array
    cdef const double* xs
    cdef const double* gs
    cdef flag* frees

    def __init__(self, Box box not None, x, double f, g):
        self.x, self.f, self.g = x, f, box.vector()
        cdef const double* given = readable(g, box.n)
        cdef double* own = writable(self.g, box.n)
        self.xs, self.gs = readable(x, box.n), own
        self.n, self.flags = box.n, PyByteArray_FromStringAndSize(NULL, box.n)
        self.frees = <flag*>PyByteArray_AS_STRING(self.flags)
        cdef Py_ssize_t block, start, size
        self.finite = isfinite(f)
        with nogil:
            for block in range(blocks(box.n)):
                start = block * BLOCK
                size = block_length(box.n, start)
                self.inspect(box, start, size, given + start, own + start)

    @property
    def free(self):
        """The complement of the binding set."""
        return np.frombuffer(self.flags, bool)

    def slope_to(self, x):
        """The change in f that the gradient predicts for a move to x."""
        cdef Py_ssize_t block, start, size, i, n = self.n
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

    def unexplored(self, Box box not None, curvatures, typical, double gain, double change):
        """A step in the variables that might gain more than `gain`; None if there are none.

        Each moves downhill by enough to change f by `change`, but by at most half its size.
        """
        cdef const double* h = readable(curvatures, self.n)
        cdef const double* sizes = readable(typical, box.n)
        readable(self.x, box.n)
        step = empty(box.n)
        cdef double* out = writable(step, box.n)
        cdef double x, g, room
        cdef bint found = False
        cdef Py_ssize_t i
        with nogil:
            for i in range(box.n):
                x, g = self.xs[i], self.gs[i]
                room = x - at(box.lowers, i)[0] if g > 0 else at(box.uppers, i)[0] - x
                out[i] = 0
                if fabs(g) * min(room, fabs(g / h[i])) > gain:
                    # The least move must survive rounding.
                    room = max(change / fabs(g), 1e-12 * fabs(x))
                    room = min(room, box.magnitude(i, x, sizes[i]) / 2)
                    out[i], found = (-room if g > 0 else room), True
        return step if found else None

    def active_mask(self, Box box not None):
        """-1 on a lower bound and 1 on an upper one; on both, the side that g presses on."""
        readable(self.x, box.n)
        mask = empty(box.n, np.intp)
        cdef Py_ssize_t[::1] sides = mask
        cdef bint below, above
        cdef Py_ssize_t i
        with nogil:
            for i in range(box.n):
                below = self.xs[i] <= at(box.lowers, i)[0]
                above = self.xs[i] >= at(box.uppers, i)[0]
                sides[i] = (1 if self.gs[i] < 0 else -1) if below and above else above - below
        return mask

    def steepest(self, Box box not None):
        """The largest slope of a free variable, for a move of one unit of its scale."""
        cdef double slopes[BLOCK]
        cdef double top = 0
        cdef const double* scale
        cdef Py_ssize_t block, start, size, i
        if box.n != self.n:
            raise ValueError("the box has the wrong length")
        with nogil:
            for block in range(blocks(box.n)):
                start = block * BLOCK
                size, scale = block_length(box.n, start), at(box.scales, start)
                for i in range(size):
                    slopes[i] = self.gs[start + i] * self.frees[start + i] * scale[i]
                top = max(top, largest(slopes, size))
        return top

    cdef inline void inspect(
        self, Box box, Py_ssize_t start, Py_ssize_t size, const double* given, Output g
    ) noexcept nogil:
        cdef const double* x = self.xs + start
        cdef const double* lower = at(box.lowers, start)
        cdef const double* upper = at(box.uppers, start)
        cdef flag* free = self.frees + start
        cdef double projected[BLOCK]
        cdef double effects[BLOCK]
        cdef double binding[BLOCK]
        cdef Py_ssize_t i
        for i in range(size):
            g[i] = given[i]
            projected[i] = clip(g[i], x[i] - upper[i], x[i] - lower[i])
            effects[i] = fabs(g[i] * x[i]) if projected[i] != 0 else 0.0
            binding[i] = 1.0 if (projected[i] == 0) & (g[i] != 0) | (lower[i] == upper[i]) else 0.0
        flag_zeros(binding, size, free)
        self.optimality = max(self.optimality, largest(projected, size))
        self.sensitivity += total(effects, size)
        self.finite &= isfinite(total(g, size)) != 0
        self.size = max(self.size, largest(x, size))

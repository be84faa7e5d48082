# The objective as a solver sees it: points, made from the answers to its requests.

@cython.final
cdef class Objective:
    """Methods that need evaluations are generators of requests, for `yield from`.

    `differences` is None if gradients can be asked for.
    """

    cdef readonly Box box
    cdef readonly object typical  # each variable's size, as the start or the user gave it
    cdef readonly Noise noise
    cdef readonly Differences differences
    cdef readonly bint exact  # whether the gradient is accurate to round-off
    cdef public Py_ssize_t gradients

    def __init__(self, Box box not None, typical, Noise noise not None, Differences differences):
        self.box, self.typical, self.noise, self.differences = box, typical, noise, differences
        self.exact = differences is None or differences.complex_step

    def point(self, x, double f, near=None, bint rough=False):
        """Complete a finite value with its gradient.

        If `rough`, forward differences that are lost in the noise are left for `refined`.
        """
        if self.differences is None:
            g = yield Gradient(x, near)
        else:
            g = yield from self.differences.begin(x, f)
            if self.differences.waiting and not rough:
                yield from self.differences.finish(x, f, g)
        self.gradients += 1
        return self.new_point(x, f, g)

    def refined(self, Point point not None):
        """The point that a rough one would have been."""
        if self.differences is None or not self.differences.waiting:
            return point
        g = point.true_gradient.copy()
        yield from self.differences.finish(point.x, point.f, g)
        return self.new_point(point.x, point.f, g)

    def evaluate(self, x, near=None):
        """The point at x, or None if f or its gradient is not finite there."""
        cdef double f = (yield Value(x, near))
        if not isfinite(f):
            return None
        cdef Point point = (yield from self.point(x, f, near))
        return point if point.finite else None

    def gradient(self, x):
        """The gradient alone, at the least cost."""
        f = NAN if self.differences is None else (yield Value(x))
        cdef Point point = (yield from self.point(x, f))
        return point.true_gradient

    def magnitudes(self, Point point not None):
        return self.box.magnitudes(point.x, self.typical)

    cdef Point new_point(self, x, double f, g):
        cdef Point point = Point.__new__(Point)
        point.fill(self.box, x, f, g)
        return point if point.finite else self.with_finite_slopes(point)

    cdef Point with_finite_slopes(self, Point point):
        """A slope that holds a variable on its bound may be infinite, as that of sqrt at 0.

        Only its sign matters, so it takes the size of the largest finite one.
        """
        g, broken = point.g, ~np.isfinite(point.g)
        if point.free[broken].any():
            return point
        size = np.abs(g[~broken]).max(initial=0.0) or 1.0
        cdef Point tamed = Point(self.box, point.x, point.f,
                                 np.where(broken, np.copysign(size, g), g))
        tamed.true_gradient = g
        return tamed

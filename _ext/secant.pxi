# What two points say about the function between them.

cdef class Secant:
    """Inner products of the step s and the gradient change y from `point` to `trial`."""

    cdef readonly Point point, trial
    cdef readonly double slope  # g's
    cdef readonly double new_slope  # (g + y)'s
    cdef readonly double curvature  # s'y
    cdef readonly double magnitude  # |s|'|y|, which bounds the round-off in s'y

    def __init__(self, Point point not None, Point trial not None):
        cdef Py_ssize_t block, n = len(point.x)
        if len(trial.x) != n:
            raise ValueError("the points differ in length")
        self.point, self.trial = point, trial
        with nogil:
            for block in range(blocks(n)):
                self.measure(block * BLOCK, block_length(n, block * BLOCK))
        self.new_slope = self.slope + self.curvature

    cdef void differences(
        self, Py_ssize_t start, Py_ssize_t size, double* s, double* y
    ) noexcept nogil:
        cdef const double* x = self.point.xs + start
        cdef const double* g = self.point.gs + start
        cdef const double* new_x = self.trial.xs + start
        cdef const double* new_g = self.trial.gs + start
        cdef Py_ssize_t i
        for i in range(size):
            s[i] = new_x[i] - x[i]
        for i in range(size):
            y[i] = new_g[i] - g[i]

    cdef void measure(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef double s[BLOCK]
        cdef double y[BLOCK]
        cdef Py_ssize_t i
        self.differences(start, size, s, y)
        self.slope += dot(self.point.gs + start, s, size)
        self.curvature += dot(s, y, size)
        for i in range(size):
            s[i], y[i] = fabs(s[i]), fabs(y[i])
        self.magnitude += dot(s, y, size)

    def relative_length(self, const double[::1] typical):
        """The largest move, relative to the variable or, if that is less, to `typical`."""
        cdef Py_ssize_t i, n = len(self.point.x)
        cdef const double* least = readable(typical, n)
        cdef const double* x = self.point.xs
        cdef const double* new_x = self.trial.xs
        cdef double longest = 0
        with nogil:
            for i in range(n):
                longest = max(longest, fabs(new_x[i] - x[i]) / max(fabs(new_x[i]), least[i]))
        return longest

    def raise_curvatures(self, double[::1] curvatures):
        """Raise each entry to y^2 / s'y, which a convex function's Hessian diagonal exceeds."""
        cdef Py_ssize_t i, n = len(self.point.x)
        cdef double* h = <double*>readable(curvatures, n)
        cdef const double* g = self.point.gs
        cdef const double* new_g = self.trial.gs
        cdef double y, sy = self.curvature
        if sy > 0:
            with nogil:
                for i in range(n):
                    y = new_g[i] - g[i]
                    h[i] = max(h[i], y * (y / sy))

# Lower bounds on each variable's curvature, and the variables that might still gain.
#
# For a convex f, any step shows that H[i, i] >= y[i]^2 / s'y. So moving variable i alone
# gains at most g[i]^2 / H[i, i], in any units, and whatever the method's model believes.

cimport cython
from libc.math cimport copysign, fabs

from astral_scipy._derivatives.differences cimport Variable
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Box, Point, Secant, at, readable, writable, zeros

from astral_scipy._termination.tolerances import X_ROUNDING


@cython.final
cdef class Curvatures:
    cdef Objective objective
    cdef readonly object bounds
    cdef double* h

    def __init__(self, Objective objective not None):
        self.objective, self.bounds = objective, zeros(objective.box.n)
        self.h = writable(self.bounds, objective.box.n)

    cpdef add(self, Secant secant):
        """Raise the bounds by what a step shows beyond the errors of differences."""
        cdef Py_ssize_t i, n = self.objective.box.n
        cdef Variable* v = NULL if self.objective.exact else self.objective.differences.variables
        cdef double y, sy = secant.curvature
        cdef double* h = self.h
        if secant.point.n != n:
            raise ValueError("the secant has the wrong length")
        if not sy > 0:
            return
        for i in range(n if v != NULL else 0):
            sy += 2 * v[i].error * fabs(secant.trial.xs[i] - secant.point.xs[i])
        for i in range(n):
            y = secant.trial.gs[i] - secant.point.gs[i]
            y = max(fabs(y) - (2 * v[i].error if v != NULL else 0.0), 0)
            h[i] = max(h[i], y * (y / sy))

    cpdef void add_differences(self) noexcept:
        """Raise them to what the latest central differences have measured."""
        cdef Py_ssize_t i
        for i in range(0 if self.objective.exact else self.objective.box.n):
            self.h[i] = max(self.h[i], self.objective.differences.variables[i].curvature)

    cpdef bint exceed(self, Point point, double gain) noexcept:
        """Whether any variable might gain more than this."""
        cdef Py_ssize_t i
        for i in range(point.n):
            if self.most_gain(point, i) > gain:
                return True
        return False

    def probing_step(self, Point point not None, double gain, double change):
        """A step in the variables that might gain more than `gain`.

        Each moves downhill by enough to change f by `change`, but by at most half its size.
        """
        cdef Box box = self.objective.box
        cdef const double* sizes = readable(self.objective.typical, point.n)
        step = zeros(box.n)
        cdef double* out = writable(step, box.n)
        cdef double x, g, move
        cdef Py_ssize_t i
        for i in range(box.n):
            if self.most_gain(point, i) > gain:
                x, g = point.xs[i], point.gs[i]
                move = max(change / fabs(g), X_ROUNDING * fabs(x))
                out[i] = copysign(min(move, box.magnitude(i, x, sizes[i]) / 2), -g)
        return step

    cdef inline double most_gain(self, Point point, Py_ssize_t i) noexcept:
        cdef Box box = self.objective.box
        cdef double x = point.xs[i], g = point.gs[i]
        cdef double room = x - at(box.lowers, i)[0] if g > 0 else at(box.uppers, i)[0] - x
        return fabs(g) * min(room, fabs(g / self.h[i])) if g else 0.0

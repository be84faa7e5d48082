"""Reasons to doubt a point that has passed the convergence tests. They cost no evaluation."""

cimport cython
from libc.math cimport fabs, sqrt

from astral_scipy._iteration.state cimport IterationState
from astral_scipy._kernels.arithmetic cimport Box, Point, at, readable

import numpy as np

from astral_scipy._iteration.tolerances import FAR_GAIN

# The model is in doubt if it has this condition number, with its diagonal scaled to 1. A small
# error in it then hides a large gain.
MAX_CONDITION = 1e4
# It is also in doubt if the scaled gradient is this many times sqrt(f_tol |f|), which is its length
# on a well-conditioned quadratic with f_tol left to gain. Where noise takes the place of f_tol,
# such a gradient could hide a gain that anyone would notice, so the second factor applies.
MAX_GRADIENT, MAX_NOISY_GRADIENT = 100.0, 4.0
RECENT = 2  # This many pairs for each variable describe the Hessian here; older ones may not.
cdef double TINY = 1e-3  # A distance below this fraction of a variable's size counts as none.
cdef enum:
    MOST_READ = 5000  # The pairs of a problem with more variables are not read.


@cython.final
cdef class Doubt:
    """A sorting of the variables, and what it shows of the model.

    A variable is held if a slope that matters presses it on a bound. The `count` others are loose.
    A loose variable may be at a saddle if its slope is slight, and it is on a bound, or has stayed
    at zero, where many models are symmetric. There are `suspect_count` of those.
    """

    def __init__(self, IterationState state not None):
        cdef Point point = state.point
        cdef Box box = state.objective.box
        cdef const double* typical = readable(state.objective.typical, box.n)
        cdef double least_gain = state.least_gain(), slight = FAR_GAIN * least_gain / box.n
        cdef double x, slope, size, below, above, room, scaled_gradient = 0
        cdef Py_ssize_t i, fresh = 0
        cdef const double[:, :] s = None
        cdef const double[:, :] y = None
        if state.pairs is not None and state.pairs.count and box.n <= MOST_READ:
            (s, y), fresh = state.pairs.pairs(), state.pairs.fresh
        self.kinds = bytearray(box.n)
        cdef char* kinds = self.kinds
        for i in range(box.n):
            x, slope = point.xs[i], fabs(point.gs[i])
            size = box.magnitude(i, x, typical[i])
            below, above = x - at(box.lowers, i)[0], at(box.uppers, i)[0] - x
            if not (below or above):
                continue
            room = below if point.gs[i] > 0 else above
            if slope * size > slight and slope * room <= least_gain:
                continue
            kinds[i], self.count = LOOSE, self.count + 1
            scaled_gradient += slope * size
            if min(below, above) and fabs(x) >= TINY * size:
                continue
            if slope * size <= slight and not (below and above and moved(s, fresh, i, TINY * size)):
                kinds[i], self.suspect_count = SUSPECT, self.suspect_count + 1
            else:
                self.has_shrunk |= min(below, above) > 0
        self.has_long_gradient = scaled_gradient > sqrt(fabs(point.f)) * max(
            MAX_GRADIENT * sqrt(state.tolerances.final_tol(point)),
            MAX_NOISY_GRADIENT * sqrt(least_gain),
        )
        if s is not None and scaled_gradient:
            i = max(s.shape[0] - RECENT * self.count, 0)
            self.is_ill_conditioned = condition_bound(s[i:], y[i:], kinds) > MAX_CONDITION

    def loose(self):
        return np.flatnonzero(np.frombuffer(self.kinds, "i1"))

    def suspects(self):
        return np.flatnonzero(np.frombuffer(self.kinds, "i1") == SUSPECT)


cdef bint moved(const double[:, :] s, Py_ssize_t fresh, Py_ssize_t i, double least) noexcept:
    """Whether any of the latest `fresh` steps has moved variable i, or they cannot be read."""
    if s is None:
        return i >= MOST_READ
    cdef Py_ssize_t j
    for j in range(max(s.shape[0] - fresh, 0), s.shape[0]):
        if fabs(s[j, i]) > least:
            return True
    return False


cdef double condition_bound(const double[:, :] s, const double[:, :] y, const char* kinds):
    """Return a lower bound on the condition number of the Hessian H, scaled to a unit diagonal.

    Each pair shows that H[i, i] >= y[i]^2 / s'y, and that the least scaled eigenvalue is at most
    s'y / sum(H[i, i] s[i]^2).
    """
    cdef Py_ssize_t i, j, count = s.shape[0]
    cdef double[:, ::1] sums = np.zeros((2, count))
    cdef double diagonal, bound = 1
    for j in range(count):
        for i in range(s.shape[1]):
            sums[0, j] += s[j, i] * y[j, i]
    for i in range(s.shape[1]):
        diagonal = 0
        for j in range(count if kinds[i] else 0):
            diagonal = max(diagonal, y[j, i] * (y[j, i] / sums[0, j]))
        for j in range(count):
            sums[1, j] += diagonal * s[j, i] * s[j, i]
    for j in range(count):
        bound = max(bound, sums[1, j] / sums[0, j])
    return bound

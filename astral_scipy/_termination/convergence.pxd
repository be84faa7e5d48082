cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._termination.tolerances cimport Tolerances

cdef double FLAT_ENOUGH, SMALL_MOVE, NEWTON_MOVE, LEVEL_PROMISE, LEVEL_GAIN


@cython.final
cdef class ConvergenceTests:
    cdef Objective objective
    cdef Tolerances tolerances
    cdef readonly double gtol, ftol
    cdef readonly bint by_default
    cdef bint has_ftol
    cdef double usual_gtol

    cpdef bint meets_gtol(self, Point point) noexcept
    cpdef double by_ftol(self, Point point) noexcept
    cpdef at_point(self, Point point)
    cpdef bint is_settled(
        self, Point point, x, double predicted, bint by_newton, bint cut_short=*) except -1
    cdef bint hardly_moves(self, Point point, x, bint by_newton) except -1
    cdef bint has_small_gradient(self, Point point) noexcept
    cpdef double tolerance(self, Point point) except -1
    cdef double level_gain(self, Point point) except -1
    cdef bint applies_default(self, Point point) except -1
    cdef after_step(self, Secant secant, double gain, bint cut_short)
    cdef after_rejection(self, Point point, double change, double slope)
    cpdef bint is_short(self, Point point, double tolerance) except -1

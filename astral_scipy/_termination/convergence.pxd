cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._termination.tolerances cimport Tolerances

cdef double FLAT_ENOUGH, NEAR


@cython.final
cdef class ConvergenceTests:
    cdef Objective objective
    cdef Tolerances tolerances
    cdef readonly double gtol, ftol
    cdef readonly bint by_default
    cdef bint has_ftol
    cdef object curvatures

    cpdef bint meets_gtol(self, Point point) noexcept
    cpdef at_point(self, Point point)
    cdef after_step(self, Secant secant, double gain, bint cut_short, double resolution)
    cdef after_rejection(self, Point point, double change, double slope, bint whole)
    cpdef bint is_short(self, Point point, double tolerance) except -1
    cdef bint has_settled(self, Secant secant, double gain) except -1
    cdef bint has_small_gradient(self, Secant secant) except -1
    cdef double move(self, Secant secant) except -1

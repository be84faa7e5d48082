cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._termination.tolerances cimport Tolerances

cdef double FUTILE, SHORT_STEP, KINKED_MISFIT, SHARP, FADED, NOTABLE, SUSPECT, CERTAIN
cdef int FUTILE_REJECTIONS

cpdef double hidden_gain(Secant secant) noexcept
cpdef bint is_inconsistent(Secant secant, double resolution) noexcept
cpdef bint hints_at_noise(Objective objective, Secant secant, double resolution)


@cython.final
cdef class Mismatch:
    cdef readonly object where
    cdef readonly double hidden_gain
    cdef int futile
    cdef double excess
    cdef bint diagnosed

    cdef void accepted(self, Secant secant, double resolution) noexcept
    cdef bint rejected(
        self, x, double change, double slope, double resolution, double extent) except -1


@cython.final
cdef class KinkEvidence:
    cdef tuple latest
    cdef double jump, first_length, first_jump, shrinking, checked

    cdef note(self, Objective objective, Secant secant, Tolerances tolerances)
    cdef bint is_notable(self, Point point) noexcept
    cdef bint was_notable(self) noexcept
    cdef bint is_alarming(self, Point point) noexcept
    cdef bint persists(self, Point point) noexcept

cimport cython

from astral_scipy._derivatives.noise cimport is_penalty_value
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._iteration.state cimport IterationState
from astral_scipy._kernels.arithmetic cimport Point, Secant

cdef double FUTILE, SHORT_STEP, KINKED_MISFIT, FADED, FAR_RATIO, SAME_RATIO
cdef double SHRINKAGE_AT_END, SHRINKAGE_IN_RUN, CONCLUSIVE_SHRINKAGE
cdef int FUTILE_REJECTIONS, UNDEFINED_STEPS, STEADY_STEPS


@cython.final
cdef class Mismatch:
    cdef readonly object where
    cdef readonly double hidden_gain
    cdef int futile_rejections
    cdef double excess, defect
    cdef bint is_diagnosed

    cdef void note_step(self, Secant secant, double least_change) noexcept
    cdef bint note_rejection(self, x, double change, double slope, double f_noise) except -1


@cython.final
cdef class SteadyRatio:
    cdef double ratio
    cdef int steps
    cdef bint is_tested

    cdef void note(self, Secant secant, double f_noise) noexcept
    cpdef bint is_steady(self) noexcept


@cython.final
cdef class GradientJumps:
    cdef tuple latest
    cdef double jump, reference_length, reference_jump, shrinkage, tested_shrinkage

    cdef note(self, IterationState state, Secant secant)
    cdef bint call_for_test(self, Point point) noexcept
    cdef bint call_for_test_now(self, Point point) noexcept
    cdef bint persist(self, Point point) noexcept


@cython.final
cdef class Symptoms:
    cdef readonly IterationState state
    cdef readonly Mismatch mismatch
    cdef readonly GradientJumps jumps
    cdef readonly SteadyRatio ratio
    cdef Objective objective
    cdef double undefined_at

    cdef bint note_rejection(self, x, double change, double slope) except -1
    cpdef bint recently_undefined(self) noexcept
    cpdef bint show_mismatch(self) except -1
    cdef bint is_nearly_zero(self) except -1
    cdef bint show_fault(self) except -1

cimport cython

from astral_scipy._convergence.line cimport Line
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._iteration.state cimport IterationState
from astral_scipy._kernels.arithmetic cimport Point, Secant

cdef double SHORT_RESIDUAL, INDEPENDENT
cdef int STEPS_PER_CHEAP_DIRECTION


@cython.final
cdef class ConjugateSteps:
    cdef IterationState state
    cdef Objective objective
    cdef Point point
    cdef object pairs
    cdef readonly Py_ssize_t unknown
    cdef readonly bint is_cut_off

    cdef split(self)
    cdef bint is_cheap(self, Py_ssize_t count) noexcept
    cdef bint may_hide_gain(self, split, bint is_cheap) except -1
    cdef double first_trial(self, Line line) except -1
    cdef double visible_step(self, Line line) except -1
    cdef double step_to_minimum(self, Secant secant) except? -1
    cdef add_pair(self, Point end)

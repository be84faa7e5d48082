cimport cython

from astral_scipy._derivatives.noise cimport is_penalty_value
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._iteration.state cimport IterationState

cdef double GROWTH, LEAST_GROWTH, FIRST_TRIAL
cdef int TRIALS, LENGTHENINGS


@cython.final
cdef class Line:
    cdef IterationState state
    cdef Objective objective
    cdef Point point
    cdef object direction, x
    cdef double slope, t, f, excess
    cdef readonly bint is_level

cimport cython

from astral_scipy._convergence.conjugate_steps cimport ConjugateSteps
from astral_scipy._convergence.doubt cimport Doubt
from astral_scipy._iteration.state cimport IterationState

cdef int LEAST_MEASURED, MOST_MEASURED, STEPS_PER_DIRECTION, STEPS_PER_SUSPECT
cdef int MOST_DIRECTIONS, LEAST_SUSPECTS


@cython.final
cdef class Verification:
    cdef IterationState state
    cdef object hessian
    cdef readonly object refuted_step
    cdef double measured_f

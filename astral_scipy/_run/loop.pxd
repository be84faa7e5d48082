cimport cython

from astral_scipy._iteration.state cimport IterationState
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._run.monitor cimport Monitor
from astral_scipy._run.start cimport Start


@cython.final
cdef class Run:
    cdef Start start
    cdef object evaluator, criteria, observer
    cdef double earlier_progress
    cdef readonly object kink_memory
    cdef readonly IterationState state
    cdef object verification
    cdef bint has_converged

    cdef follow(self, method, Monitor monitor, Secant step)

cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._termination.monitor cimport Monitor
from astral_scipy._termination.start cimport Start


@cython.final
cdef class Run:
    cdef Start start
    cdef object criteria, termination, observer
    cdef double earlier_progress
    cdef readonly Monitor monitor

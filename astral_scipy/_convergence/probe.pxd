cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Point, Secant
from astral_scipy._convergence.line cimport Line
from astral_scipy._iteration.state cimport IterationState

cdef double SIGNAL, FAINT, LONGEST, LEAST_DIFFERENCED, INDEPENDENT
cdef int STEPS_PER_PROBE, MOST_PROBES, CHEAP_PROBE


@cython.final
cdef class Probe:
    cdef IterationState state
    cdef Objective objective
    cdef Point point
    cdef object pairs
    cdef bint is_noisy
    cdef readonly bint is_cut_off

    cdef split(self, Point point)
    cdef double tolerance(self) noexcept
    cdef bint may_hide_gain(self, split, bint is_dear) except -1
    cdef bint is_dear(self, Py_ssize_t count) noexcept
    cdef double first_trial(self, Line line) noexcept
    cdef double way_to_gain(self, Secant secant) except? -1
    cdef learn(self, Point end)

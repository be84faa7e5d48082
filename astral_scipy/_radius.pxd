cimport cython

from astral_scipy._kernels.arithmetic cimport Backtracking, Box, Point
from astral_scipy._run.monitor cimport Trial
from astral_scipy._run.start cimport Scaling

cdef double FAIR_GROWTH, GOOD_GROWTH, FIRST_FRACTION, FRACTION, POLE_SLOPE
cdef int LONGEST_DURATION


cdef class Radius:
    cdef public double value
    cdef Backtracking backtracking

    cpdef reset(self, Scaling scaling)
    cpdef accepted(self, double length, double ratio)
    cpdef rejected(self, double length, Trial trial)


@cython.final
cdef class FractionToBoundary:
    cdef double fraction
    cdef int duration, left
    cdef bint is_first

    cdef bint holds_back(self, Box box, Point point, x) except -1
    cdef bint is_on_pole(self, Box box, Point point, Trial trial) except -1
    cdef bint explains(self, Box box, Point point, Trial trial) except -1
    cdef void accepted(self) noexcept

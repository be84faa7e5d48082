cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Box, Point

cdef double VISIBLE_CHANGE, VISIBLE_IN_NOISE, SHORTEST_TRIAL, BEYOND_ESTIMATE


@cython.final
cdef class Scaling:
    cdef readonly Box box
    cdef readonly double length, distance, first_trial

    cpdef double first_curvature(self, Point point) except -1


@cython.final
cdef class Start:
    cdef readonly Objective objective
    cdef public object x
    cdef double first_length, f
    cdef object g
    cdef public Box box

    cpdef Point known(self)
    cpdef Scaling scaling(self, Point point)
    cdef double fletcher_length(self, Point point, double steepest) except -1
    cdef double natural_length(self, Point point, double steepest, double visible) except -1

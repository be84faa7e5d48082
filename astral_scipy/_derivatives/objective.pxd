cimport cython

from astral_scipy._derivatives.differences cimport Differences
from astral_scipy._derivatives.noise cimport Noise
from astral_scipy._kernels.arithmetic cimport Box, Point


@cython.final
cdef class Objective:
    cdef readonly Box box
    cdef readonly object typical
    cdef readonly Noise noise
    cdef readonly Differences differences
    cdef readonly bint has_gradient
    cdef readonly double gradient_factor
    cdef public object hessian, region, rounds

    cpdef double scaled_gradient_norm(self, Point point) except -1
    cpdef Point new_point(self, x, double f, g)

cimport cython

from astral_scipy._derivatives.noise cimport Noise
from astral_scipy._kernels.arithmetic cimport Point

cdef double WRONG_GAIN, WRONG_RESIDUAL, AIMED_RESIDUAL, HARMLESS, X_ROUNDING, ENDLESS


@cython.final
cdef class Tolerances:
    cdef Noise noise
    cdef readonly double start_f
    cdef double bend, start_size, earlier_progress, x_rounding

    cpdef double progress(self, Point point) noexcept
    cpdef double size(self, Point point) noexcept
    cpdef double depth(self, Point point) noexcept
    cpdef void note_bend(self, double bend) noexcept
    cpdef double extent(self, Point point) noexcept
    cpdef double f_tolerance(self, Point point) noexcept
    cpdef double wrong_gain(self, Point point) noexcept
    cpdef double aim(self, Point point) noexcept
    cpdef double ordinary_promise(self, Point point) noexcept
    cpdef double harmless(self, Point point) noexcept
    cpdef bint is_unbounded(self, Point point) noexcept

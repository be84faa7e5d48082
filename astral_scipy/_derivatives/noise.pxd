cimport cython

from astral_scipy._kernels.arithmetic cimport Point

cdef double NOISE_MARGIN, ROUND_OFF, STAND_IN

cpdef bint is_stand_in(double change, double explained) noexcept


@cython.final
cdef class Noise:
    cdef double precision, measured, measured_f
    cdef bint known

    cpdef double at(self, double f) noexcept
    cpdef double resolution(self, Point point) noexcept
    cpdef void assume(self, double noise, double f) noexcept
    cpdef void set_precision(self, bint single) noexcept

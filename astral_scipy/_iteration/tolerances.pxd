cimport cython

from astral_scipy._derivatives.noise cimport Noise
from astral_scipy._kernels.arithmetic cimport Point

cdef double RELATIVE_TOL, ZERO_TOL, VALLEY_FACTOR, NEARLY_ZERO


@cython.final
cdef class Tolerances:
    cdef Noise noise
    cdef readonly double start_f, ftol, user_tol
    cdef double least_curvature, zero_factor, earlier_progress

    cpdef void note_curvature(self, double curvature) noexcept
    cpdef double progress(self, Point point) noexcept
    cpdef double depth(self, Point point) noexcept
    cpdef double f_scale(self, Point point) noexcept
    cpdef double f_range(self, Point point) noexcept
    cpdef double typical_curvature(self, Point point) noexcept
    cpdef double relative_tol(self, Point point) noexcept
    cpdef double f_tol(self, Point point) noexcept
    cpdef double final_tol(self, Point point) noexcept
    cpdef double zero_floor(self, Point point) noexcept
    cpdef bint is_zero(self, Point point) noexcept
    cpdef double f_noise(self, Point point) noexcept
    cpdef double least_gain(self, Point point) noexcept
    cpdef double ftol_gain(self, Point point) noexcept

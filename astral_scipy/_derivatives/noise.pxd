cimport cython

from astral_scipy._kernels.arithmetic cimport Point, lowest_bit

cdef double NOISE_MARGIN, ROUND_OFF, PENALTY_RISE, COARSE, OUTDATED
cdef double LOG10_OF_2
cdef int FEW_DECIMALS, CONCLUSIVE, LARGEST_DECADE
cdef double[617] POWERS_OF_TEN

cpdef bint is_penalty_value(double change, double explained) noexcept
cpdef double last_decimal(double value) noexcept


@cython.final
cdef class Noise:
    cdef readonly double measured, precision
    cdef double measured_f, quantum, latest
    cdef Py_ssize_t coarse

    cdef void forget_rounding(self) noexcept
    cpdef void observe(self, double f, double cause) noexcept
    cpdef bint is_known(self) noexcept
    cpdef double at(self, double f) noexcept
    cpdef double f_noise(self, Point point) noexcept
    cpdef bint record(self, double noise, Point point) noexcept
    cpdef bint is_outdated(self, double f) noexcept
    cpdef void assume(self, double noise, double f) noexcept

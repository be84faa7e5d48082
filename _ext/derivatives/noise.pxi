# How far the values of f can be trusted.

from libc.float cimport FLT_EPSILON, FLT_MAX

# Changes in f are trusted beyond this many times its noise ...
cdef double NOISE_MARGIN = 8
# ... and beyond this relative error, which a sum of many terms can reach.
cdef double ROUND_OFF = 1e-13
cdef double LOUDEST = 0.01  # the most noise, relative to f; more is a feature of f
LOUDEST_NOISE = LOUDEST
# A rise this many times what can be explained is a stand-in for "undefined", such as 1e10.
cdef double STAND_IN = 1e3


cpdef inline bint is_stand_in(double change, double explained) noexcept nogil:
    return change > STAND_IN * explained


@cython.final
cdef class Noise:
    cdef double precision  # of the arithmetic in f
    cdef double measured, measured_f
    cdef bint known  # whether there is more noise than double precision explains

    def __cinit__(self):
        self.precision = DBL_EPSILON

    cpdef double at(self, double f) noexcept:
        """The error in a value near f.

        Measured noise is assumed to shrink with f, as round-off does. If it does not, it
        is measured again; the opposite mistake would end the run too soon.
        """
        cdef double size = fabs(f)
        cdef double shrink = size / self.measured_f if size < self.measured_f else 1.0
        return self.precision * size + self.measured * shrink

    cpdef double resolution(self, Point point) noexcept:
        """The least change in f, near this point, that is sure to be real."""
        cdef double rounding = ROUND_OFF * fabs(point.f) + self.precision * point.sensitivity
        return rounding + NOISE_MARGIN * self.at(point.f) if self.known else rounding

    def record(self, double noise, Point point not None):
        """Take in a measurement. Return whether it is well above what was assumed."""
        if noise <= 2 * self.resolution(point) / NOISE_MARGIN:
            return False
        self.assume(noise, point.f)
        return True

    cdef void assume(self, double noise, double f) noexcept:
        self.measured, self.measured_f, self.known = noise, fabs(f), True

    cdef void note_precision(self, double f, const double* values, Py_ssize_t count) noexcept:
        """Values that all fit in float32 were computed in it, whatever their type."""
        cdef bint varies = False, single = fabs(f) < FLT_MAX and <float>f == f
        cdef Py_ssize_t k
        for k in range(count):
            if values[k] != f and fabs(values[k]) < FLT_MAX:
                varies = True
                single &= <float>values[k] == values[k]
        if varies:
            self.precision = FLT_EPSILON if single else DBL_EPSILON
            self.known |= single

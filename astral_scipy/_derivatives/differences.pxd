cimport cython

from astral_scipy._derivatives.noise cimport Noise
from astral_scipy._kernels.arithmetic cimport Point, Secant, Workspace
from astral_scipy._requests cimport AxisValues


cdef struct Step:
    # A step is the larger of a part that follows |x| and a floor that adapts.
    double relative, floor


cdef struct Variable:
    double lower, upper, typical
    double longest  # a limit on all steps, relative to the larger of |x| and 1
    Step forward, central
    double unnoticed  # the latest central step that did not change f at all
    double narrowed  # the second difference for which the step has just been narrowed, or 0
    double error  # of the latest slope
    double curvature  # the least that the latest difference allows


@cython.final
cdef class Differences(Workspace):
    cdef public bint central  # whether all differences are
    cdef public Py_ssize_t gradients
    cdef readonly bint complex_step
    cdef Noise noise
    cdef Py_ssize_t n
    cdef Variable* variables
    cdef object movable  # the indices of the variables that are not fixed
    cdef bint given, shrinkable
    cdef Py_ssize_t* pending  # the variables that await a central difference
    cdef readonly Py_ssize_t waiting

    cdef AxisValues forward_request(self, x)
    cdef take_forward(self, AxisValues request, answer, double f, g)
    cdef AxisValues central_request(self, x)
    cdef take_central(self, AxisValues request, answer, double f, g)
    cdef bint meets_noise(self, Variable* v, double step, double second, double f) noexcept
    cdef bint narrow(
        self, Variable* v, double x, double step, double signal, double bend, double noise
    ) noexcept
    cpdef bint vanishes(self, Point point) noexcept
    cpdef bint resolves(self, Secant secant) noexcept
    cdef typical(self)
    cdef void add_pending(self, Py_ssize_t i) noexcept
    cdef take_pending(self, Py_ssize_t copies=*)

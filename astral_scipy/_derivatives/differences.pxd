cimport cython

from astral_scipy._derivatives.noise cimport Noise
from astral_scipy._derivatives.steps cimport Levels, Reading, Variable
from astral_scipy._kernels.arithmetic cimport Box, Point, Secant, Workspace
from astral_scipy._requests cimport AxisValues


@cython.final
cdef class Differences(Workspace):
    cdef readonly bint central  # whether all differences are
    cdef public Py_ssize_t gradients
    cdef readonly bint complex_step
    cdef double depth, f_tol  # These are the run's, or 0 before they are known.
    cdef readonly Py_ssize_t resizing_calls  # These took a central difference again.
    cdef object typical
    cdef double* sizes  # its entries
    cdef Box box
    cdef tuple outer
    cdef Noise noise
    cdef Py_ssize_t n
    cdef Variable* variables
    cdef object movable  # the indices of the variables that are not fixed
    cdef bint is_level  # No forward difference has changed f at this x.
    cdef readonly bint rounds_x  # f has ignored a forward step that should have changed it.
    cdef bint given, shrinkable, always_central
    cdef Py_ssize_t* pending  # the variables that await a central difference
    cdef readonly Py_ssize_t waiting
    cdef object pinned_x  # The forward steps at this point are those for `pinned_noise`.
    cdef double pinned_noise

    cpdef void note_scales(self, double depth, double f_tol) noexcept
    cdef choose_bounds(self, x)
    cdef AxisValues forward_request(self, x, double f)
    cdef take_forward(self, AxisValues request, answer, double f, g)
    cdef AxisValues central_request(self, x)
    cdef take_central(self, AxisValues request, answer, double f, g)
    cdef adapt(self, Py_ssize_t i, Reading seen, Levels levels, double f)
    cdef bint shows_level(self, double noise) noexcept
    cdef double noise_in(
        self, const double* values, const double* entries, Py_ssize_t count, double f
    ) noexcept
    cdef double rounded(self, double step, double x) noexcept
    cpdef bint vanishes(self, Point point) noexcept
    cpdef bint resolves(self, Secant secant) noexcept
    cdef void add_pending(self, Py_ssize_t i) noexcept
    cdef take_pending(self, Py_ssize_t copies=*)

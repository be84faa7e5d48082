cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._iteration.tolerances cimport Tolerances
from astral_scipy._kernels.arithmetic cimport Point

cdef double UNBOUNDED, PLATEAU_SLOPE


@cython.final
cdef class IterationState:
    cdef readonly Point point
    cdef readonly Py_ssize_t nit
    cdef readonly Objective objective
    cdef readonly Tolerances tolerances
    cdef readonly object criteria, pairs
    cdef readonly double lowest_f
    cdef object observer
    cdef double maxiter, gtol, plateau_gtol, start_size

    cpdef move_to(self, Point point)
    cpdef count(self, Point point)
    cpdef note_curvature(self, x, double curvature)
    cpdef limit(self)
    cpdef double least_gain(self) noexcept
    cpdef double plateau_gain(self) except -1
    cpdef bint meets_gtol(self) noexcept
    cpdef bint gradient_exceeds(self, double multiple) except -1
    cpdef bint is_unbounded(self, Point point) noexcept

cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._iteration.tolerances cimport Tolerances
from astral_scipy._kernels.arithmetic cimport Point, Secant

cdef double UNBOUNDED, PLATEAU_SLOPE, MILESTONE_SPACING


@cython.final
cdef class IterationState:
    cdef readonly Point point
    cdef readonly Py_ssize_t nit
    cdef readonly Objective objective
    cdef readonly Tolerances tolerances
    cdef readonly object criteria, pairs, evaluator, budget
    cdef readonly double lowest_f
    cdef object observer
    cdef list milestones
    cdef double maxiter, gtol, plateau_gtol, start_size, next_milestone

    cpdef move_to(self, Point point)
    cpdef count(self, Point point)
    cpdef note_curvature(self, Secant secant)
    cpdef limit(self)
    cpdef double least_gain(self) noexcept
    cpdef double allowed_gain(self) except -1
    cpdef bint start_was_solved(self) except -1
    cpdef double plateau_gain(self) except -1
    cpdef bint meets_gtol(self) noexcept
    cpdef bint gradient_exceeds(self, double multiple) except -1
    cpdef bint is_unbounded(self, Point point) noexcept

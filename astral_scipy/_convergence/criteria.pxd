cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._iteration.state cimport IterationState
from astral_scipy._iteration.tolerances cimport Tolerances
from astral_scipy._kernels.arithmetic cimport Point, Secant

cdef double WOLFE, X_TOL, NEWTON_X_TOL, GRADIENT_FALL
cdef int PATIENCE, PATIENCE_WITH_DIFFERENCES


@cython.final
cdef class ConvergenceTests:
    cdef IterationState state
    cdef Objective objective
    cdef Tolerances tolerances
    cdef bint has_gtol, has_ftol
    cdef double lbfgsb_gtol, idle_f, idle_optimality
    cdef Py_ssize_t idle_steps, idle_trials

    cpdef at_point(self)
    cpdef bint predicts_convergence(
        self, x, double predicted, bint by_newton, bint cut_short=*) except -1
    cdef bint uses_default_rule(self, Point point) noexcept
    cdef bint has_small_gradient(self, Point point) noexcept
    cdef bint meets_x_tol(self, Point point, x, double x_tol) except -1
    cdef after_step(self, Secant secant, double gain, bint cut_short)
    cdef after_rejection(self, double change, double slope)
    cdef void count_trial(self) noexcept
    cdef void reset_stall(self) noexcept
    cdef bint has_stalled(self, double least_fall) noexcept

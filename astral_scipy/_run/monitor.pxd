cimport cython

from astral_scipy._convergence.criteria cimport ConvergenceTests
from astral_scipy._convergence.verify cimport Verification
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._diagnosis.symptoms cimport Symptoms
from astral_scipy._iteration.state cimport IterationState
from astral_scipy._iteration.tolerances cimport Tolerances
from astral_scipy._kernels.arithmetic cimport Model, Point, Secant
from astral_scipy._requests cimport Gradient, Value

cdef double FINAL_CHANGE, FAR_MISFIT, SURPRISE, NEAR


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Trial:
    cdef readonly object x
    cdef readonly double change, slope
    cdef public Secant secant


cdef Trial new_trial(x, double change, double slope, Secant secant=*)


@cython.final
cdef class Monitor:
    cdef readonly IterationState state
    cdef readonly Objective objective
    cdef readonly Tolerances tolerances
    cdef readonly ConvergenceTests tests
    cdef readonly Symptoms symptoms
    cdef readonly Verification verification
    cdef double maxls
    cdef Py_ssize_t rejections, rejected_at

    cpdef note(self, Secant secant)
    cpdef double change(self, Secant secant) noexcept
    cpdef accept(self, Secant secant, double change, bint cut_short)
    cpdef reject(self, Trial trial, bint whole=*)

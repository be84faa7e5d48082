cimport cython

from astral_scipy._derivatives.noise cimport is_stand_in
from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Model, Point, Secant
from astral_scipy._requests cimport Gradient, Value
from astral_scipy._termination.convergence cimport ConvergenceTests
from astral_scipy._termination.evidence cimport (
    KinkEvidence, Mismatch, hidden_gain, hints_at_noise, is_inconsistent
)
from astral_scipy._termination.tolerances cimport Tolerances

cdef int PATIENCE, PATIENCE_WITH_DIFFERENCES, UNDEFINED_MEMORY
cdef double HIDDEN_GAIN, CREEPING, SLIGHT_CHANGE, FAR_GAIN, FAR_MISFIT, VERY_LONG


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
    cdef public Point point
    cdef readonly Py_ssize_t nit
    cdef readonly Objective objective
    cdef readonly Tolerances tolerances
    cdef readonly ConvergenceTests tests
    cdef readonly Mismatch mismatch
    cdef readonly KinkEvidence kink_evidence
    cdef readonly object pairs
    cdef object observer
    cdef double maxiter, maxls, lowest, idle_f, idle_optimality, undefined_at
    cdef Py_ssize_t rejections, idle, trials

    cpdef note(self, Secant secant)
    cpdef double change(self, Secant secant) noexcept
    cpdef accept(self, Secant secant, double change, bint cut_short)
    cpdef reject(self, Trial trial, bint whole=*)
    cpdef count(self, Point point)
    cpdef limit(self)
    cpdef bint suspects_kink(self) noexcept
    cpdef bint has_mismatch(self) noexcept
    cdef bint shows_bend(self, double change) noexcept
    cpdef note_bend(self, x, double curvature)
    cdef note_noise(self, Secant secant)
    cpdef bint has_very_long_gradient(self) except -1
    cpdef bint is_far(self, double change) noexcept
    cpdef double harmless(self) noexcept
    cpdef bint recently_undefined(self) noexcept
    cpdef double least_progress(self) noexcept
    cdef bint has_stalled(self, double resolution) noexcept

cimport cython

from astral_scipy._derivatives.objective cimport Objective
from astral_scipy._kernels.arithmetic cimport Backtracking, Box, Model, Point, Secant
from astral_scipy._run.monitor cimport Monitor, Trial
from astral_scipy._run.start cimport Scaling
from astral_scipy._radius cimport FractionToBoundary, Radius

cdef double ACCEPTABLE, CURVED, SLIGHT

cdef bint is_acceptable(Trial trial, double predicted) noexcept


@cython.final
cdef class TrustRegion:
    cdef Model model
    cdef Radius radius
    cdef FractionToBoundary to_boundary
    cdef readonly object pairs
    cdef object preparation, choose_trial
    cdef Box box
    cdef double warm_radius

    cdef learn(self, Objective objective, Trial trial, double length, double predicted)
    cdef valley_floor(self, Trial side, double length, double predicted)

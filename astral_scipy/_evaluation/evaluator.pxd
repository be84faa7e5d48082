cimport cython

from astral_scipy._requests cimport Gradient, Request, Revisit, Round, Value


@cython.final
cdef class Evaluator:
    cdef readonly Request request
    cdef readonly Py_ssize_t taken
    cdef readonly object status
    cdef readonly Py_ssize_t nfev, njev
    cdef readonly bint combined
    cdef readonly object lowest_x
    cdef readonly double lowest_f
    cdef public Py_ssize_t reserved
    cdef double maxfun, deadline
    cdef object solver, latest, held_x, held_gradient

    cpdef start(self, solver)
    cpdef forget_lowest(self)
    cpdef close(self)
    cpdef take(self, double f, g=*)
    cpdef bint is_late(self) except -1
    cpdef bint calls_fun(self, Request request) noexcept
    cdef advance(self, reply, limit)

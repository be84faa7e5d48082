cimport cython

from astral_scipy._kernels.arithmetic cimport Box


cdef class Request:
    cdef readonly object x
    cdef readonly object near  # a point that all calls are within a forward difference of
    cdef readonly Py_ssize_t size  # in points
    cdef readonly bint wants_gradients, is_complex
    cdef readonly bint is_parallel  # whether its points are meant for `workers`

    cdef point(self, Py_ssize_t k, Box box)
    cdef write(self, Py_ssize_t k, matrix, Py_ssize_t row)
    cdef record(self, Py_ssize_t k, double f, g)


@cython.final
cdef class Value(Request):
    @staticmethod
    cdef Value at(x)


@cython.final
cdef class Gradient(Request):
    @staticmethod
    cdef Gradient at(x)


@cython.final
cdef class Revisit(Request):
    pass


@cython.final
cdef class AxisValues(Request):
    cdef readonly object indices, entries
    cdef object values


@cython.final
cdef class Points(Request):
    cdef object values, gradients


@cython.final
cdef class Round(Request):
    cdef readonly list sources
    cdef readonly list answers

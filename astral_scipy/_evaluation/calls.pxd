cimport cython
from cpython.exc cimport PyErr_CheckSignals

from astral_scipy._evaluation.evaluator cimport Evaluator
from astral_scipy._kernels.arithmetic cimport Box, is_vector
from astral_scipy._requests cimport Request, Round


@cython.final
cdef class Calls:
    cdef object fun, jac, workers, checkpoint, answers
    cdef tuple args

    cdef answer_all(self, Evaluator evaluator, Box box)
    cdef call(self, function, x)
    cdef take(self, Evaluator evaluator, Request request, f, g, Py_ssize_t n)
    cdef converter(self)

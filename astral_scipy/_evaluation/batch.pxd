cimport cython
from cpython.exc cimport PyErr_CheckSignals

from astral_scipy._evaluation.evaluator cimport Evaluator
from astral_scipy._requests cimport Request


@cython.final
cdef class Batch:
    cdef Py_ssize_t n, max_rows
    cdef object dtype
    cdef list labels, evaluators, asked

cimport cython

cdef enum:
    LOOSE = 1
    SUSPECT = 2


@cython.final
cdef class Doubt:
    cdef readonly Py_ssize_t count, suspect_count
    cdef readonly bint is_ill_conditioned, has_long_gradient
    cdef readonly bint has_shrunk  # A loose variable has moved to nearly zero.
    cdef bytearray kinds

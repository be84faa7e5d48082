cimport cython

cdef enum:
    LOOSE = 1
    SUSPECT = 2


@cython.final
cdef class Doubt:
    cdef readonly Py_ssize_t count, suspect_count
    cdef readonly bint of_model  # The condition number is high, or the gradient is still long.
    cdef readonly bint has_shrunk  # A loose variable has moved to nearly zero.
    cdef bytearray kinds

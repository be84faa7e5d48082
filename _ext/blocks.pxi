# What all kernels share. A pass over n variables runs block by block: plain loops, which
# the compiler vectorises, fill buffers on the stack, and simd.h reduces them while they
# are in the cache. So a pass reads each vector from memory once.

from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memmove, memset

import numpy as np


cdef extern from "simd.h" nogil:
    double dot(const double* a, const double* b, Py_ssize_t n)
    double largest(const double* a, Py_ssize_t n)
    void project(double** rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                 const double* v, double* out)
    void combine(double** rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                 const double* c, double* out)
    void gram(double** a, double** b, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
              const double* w, double* out, Py_ssize_t stride, bint upper)

cdef enum:
    BLOCK = 256  # ten rows of this length fit in a first-level cache
    LINE = 8  # doubles in a cache line

ctypedef unsigned char flag

cdef object empty = np.empty
cdef double T[32]


def tune(values):
    for i, v in values.items():
        T[i] = v


cdef inline Py_ssize_t blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef inline Py_ssize_t block_length(Py_ssize_t n, Py_ssize_t start) noexcept nogil:
    return min(<Py_ssize_t>BLOCK, n - start)


cdef inline double clip(double v, double low, double high) noexcept nogil:
    return min(max(v, low), high)


cdef inline void clear(double* v, Py_ssize_t n) noexcept nogil:
    memset(v, 0, n * sizeof(double))


cdef inline void copy(const double* source, double* target, Py_ssize_t n) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline Py_ssize_t count_flags(const flag* flags, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef unsigned short total = 0
    for i in range(n):
        total += flags[i]
    return total


cdef const double* readable(const double[::1] vector, Py_ssize_t n) except NULL:
    """The entries of an array, valid for as long as the caller keeps it."""
    if vector.shape[0] != n:
        raise ValueError(f"expected a vector of length {n}, got {vector.shape[0]}")
    return &vector[0]


cdef double* writable(double[::1] vector) except NULL:
    return &vector[0]


cdef class Workspace:
    """Owner of work arrays. NumPy allocates them, so they are traced and freed for us."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        array = empty(size + LINE)
        self.arrays.append(array)
        cdef double* first = writable(array)
        return first + (-(<size_t>first // sizeof(double))) % LINE

    cdef double** reserve_rows(self, Py_ssize_t count, Py_ssize_t length) except NULL:
        """Pointers to `count` new rows, which lie `padded(length)` apart."""
        cdef Py_ssize_t j, stride = padded(length)
        cdef double** rows = <double**>self.reserve(count)
        cdef double* first = self.reserve(count * stride)
        for j in range(count):
            rows[j] = first + j * stride
        return rows


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    """An odd number of cache lines, so that rows fall in different sets of the cache."""
    return ((length + LINE - 1) // LINE | 1) * LINE

# What all kernels share. A pass over n variables runs block by block: plain loops, which
# the compiler vectorises, fill buffers on the stack, and simd.h reduces them while they
# are in the cache. So a pass reads each vector from memory once. It should read them all
# in one loop: memory is several times slower for one stream than for many together.

cimport cython
cimport numpy as cnp
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cpython.pystate cimport PyThreadState
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, frexp, isfinite, isnan, ldexp, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy, memmove, memset

import numpy as np


cdef extern from "simd.h" nogil:
    double dot(const double* a, const double* b, Py_ssize_t n)
    double total(const double* a, Py_ssize_t n)
    double largest(const double* a, Py_ssize_t n)
    void flag_zeros(const double* a, Py_ssize_t n, unsigned char* flags)
    void* row_from(const void* row, Py_ssize_t start, bint narrow)
    ctypedef double* Output

cdef extern from "products.h" nogil:
    ctypedef struct Rows:
        void** row
        bint narrow
    ctypedef struct Upcoming:
        void** rows
        Py_ssize_t count, start, entry_size
    void project(Rows rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                 const double* v, double* out)
    void project_two(Rows rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                     const double* u, double* u_out, const double* v, double* v_out)
    void combine(Rows rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                 const double* c, double* out)
    void gram(double** a, double** b, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
              const double* w, double* out, Py_ssize_t stride, bint upper, Upcoming* upcoming)

cdef extern from "Python.h":
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* state)

cdef enum:
    BLOCK = 256  # ten rows of this length fit in a first-level cache
    # Memory idles while a block is worked on, but not for one this short. That pays in a
    # sweep over half of the pairs; the processor loses track of more rows.
    STRIP = 64
    LINE = 8  # doubles in a cache line
    # Work arrays of this many doubles come from NumPy, which asks for huge pages. Shorter
    # ones are bytearrays, which cost far less to make.
    LONG_WORK = 65536
    LONG_PASS = 4096  # a shorter pass is over before another thread could use the GIL

cnp.import_array()
cdef double ONES[BLOCK]
ONES[:] = np.ones(BLOCK)


cdef inline PyThreadState* release_gil(Py_ssize_t n) noexcept:
    """Release the GIL until `retake_gil`, if a pass over n variables is long enough."""
    return PyEval_SaveThread() if n >= LONG_PASS else NULL


cdef inline void retake_gil(PyThreadState* state) noexcept:
    if state != NULL:
        PyEval_RestoreThread(state)


cdef inline Py_ssize_t blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef inline Py_ssize_t block_length(Py_ssize_t n, Py_ssize_t start) noexcept nogil:
    return min(<Py_ssize_t>BLOCK, n - start)


cdef inline void clear(double* v, Py_ssize_t n) noexcept nogil:
    memset(v, 0, n * sizeof(double))


cdef inline void copy(const double* source, double* target, Py_ssize_t n) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline void add(const double* source, double* target, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] += source[i]


cdef double norm(const double* v, Py_ssize_t n) noexcept nogil:
    """Return the Euclidean norm, even if the squares leave the range of doubles."""
    cdef double top, squares = dot(v, v, n)
    cdef Py_ssize_t i
    if DBL_MIN / DBL_EPSILON < squares < INFINITY:
        return sqrt(squares)
    top, squares = largest(v, n), 0
    for i in range(n if top else 0):
        squares += (v[i] / top) * (v[i] / top)
    return top * sqrt(squares)


cdef inline Rows wide(double** rows) noexcept nogil:
    cdef Rows doubles
    doubles.row, doubles.narrow = <void**>rows, False
    return doubles


cdef inline Rows after(Rows rows, Py_ssize_t count) noexcept nogil:
    rows.row += count
    return rows


cdef inline Py_ssize_t entry_size(bint narrow) noexcept nogil:
    return sizeof(float) if narrow else sizeof(double)


cdef inline double entry_of(const void* row, Py_ssize_t i, bint narrow) noexcept nogil:
    return (<const float*>row)[i] if narrow else (<const double*>row)[i]


cdef void write_row(const double* source, void* row, Py_ssize_t n, bint narrow) noexcept nogil:
    cdef Py_ssize_t i
    if not narrow:
        copy(source, <double*>row, n)
    for i in range(n if narrow else 0):
        (<float*>row)[i] = <float>source[i]


cdef void scale_row(void* row, Py_ssize_t n, bint narrow, double factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if narrow:
            (<float*>row)[i] *= <float>factor
        else:
            (<double*>row)[i] *= factor


cdef inline double* as_doubles(
    Rows rows, Py_ssize_t j, Py_ssize_t start, Py_ssize_t size, Output buffer
) noexcept nogil:
    """Return part of row j as doubles. Floats are converted into `buffer`."""
    cdef Py_ssize_t i
    if not rows.narrow:
        return <double*>rows.row[j] + start
    for i in range(size):
        buffer[i] = (<float*>rows.row[j])[start + i]
    return buffer


cdef inline Upcoming block_after(
    Rows rows, Py_ssize_t count, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    return Upcoming(rows.row, count if start + 2 * BLOCK <= n else 0, start + BLOCK,
                    entry_size(rows.narrow))


cdef inline Py_ssize_t count_flags(const flag* flags, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef unsigned short count = 0
    for i in range(n):
        count += flags[i]
    return count


cdef inline const double* as_numbers(const flag* flags, Py_ssize_t n, Output buffer) noexcept nogil:
    """Return the flags as doubles, perhaps in `buffer`. Loops with bytes vectorise badly."""
    cdef Py_ssize_t i
    if count_flags(flags, n) == n:
        return ONES
    for i in range(n):
        buffer[i] = flags[i]
    return buffer


cdef inline Py_ssize_t list_flagged(const flag* flags, Py_ssize_t n, int* places) noexcept nogil:
    """Write where the flags are, and count them. A branch would often be mispredicted."""
    cdef Py_ssize_t i, word, count = 0
    cdef uint64_t eight
    for word in range(0, n, 8):
        eight = 1
        if word + 8 <= n:
            memcpy(&eight, flags + word, 8)
        for i in range(word, min(word + 8, n) if eight else word):
            places[count] = <int>i
            count += flags[i]
    return count


cpdef double lowest_bit(double v) noexcept:
    """Return the largest power of two of which a finite, nonzero v is a multiple."""
    cdef int exponent
    cdef uint64_t digits = <uint64_t>(fabs(frexp(v, &exponent)) * (2 / DBL_EPSILON))
    return ldexp((digits & (~digits + 1)) * (DBL_EPSILON / 2), exponent)

# What all kernels share. A pass over n variables runs block by block: plain loops, which
# the compiler vectorises, fill buffers on the stack, and simd.h reduces them while they
# are in the cache. So a pass reads each vector from memory once. It should read them all
# in one loop: memory is several times slower for one stream than for many together.

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_FORMAT,
    PyBUF_STRIDES,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cpython.pystate cimport PyThreadState
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy, memmove, memset

import numpy as np


cdef extern from "simd.h" nogil:
    double dot(const double* a, const double* b, Py_ssize_t n)
    double total(const double* a, Py_ssize_t n)
    double largest(const double* a, Py_ssize_t n)
    void flag_zeros(const double* a, Py_ssize_t n, unsigned char* flags)
    ctypedef double* Output

cdef extern from "products.h" nogil:
    ctypedef struct Upcoming:
        const double** rows
        Py_ssize_t count, start
    void project(double** rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                 const double* v, double* out)
    void project_two(double** rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
                     const double* u, double* u_out, const double* v, double* v_out)
    void combine(double** rows, Py_ssize_t k, Py_ssize_t start, Py_ssize_t n,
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

ctypedef unsigned char flag

cdef object empty = np.empty, ndarray = np.ndarray, FLOAT = np.dtype(float), INDEX = np.dtype(np.intp)
cdef double ONES[BLOCK]
ONES[:] = np.ones(BLOCK)


cdef inline PyThreadState* release_gil(Py_ssize_t n) noexcept:
    """`with nogil`, up to `retake_gil`, for a pass over n variables that is worth it."""
    return PyEval_SaveThread() if n >= LONG_PASS else NULL


cdef inline void retake_gil(PyThreadState* state) noexcept:
    if state != NULL:
        PyEval_RestoreThread(state)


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


cdef double norm(const double* v, Py_ssize_t n) noexcept nogil:
    """The Euclidean norm, even if the squares leave the range of doubles."""
    cdef double top, squares = dot(v, v, n)
    cdef Py_ssize_t i
    if DBL_MIN / DBL_EPSILON < squares < INFINITY:
        return sqrt(squares)
    top, squares = largest(v, n), 0
    for i in range(n if top else 0):
        squares += (v[i] / top) * (v[i] / top)
    return top * sqrt(squares)


cdef inline Upcoming block_after(
    double** rows, Py_ssize_t count, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    return Upcoming(<const double**>rows, count if start + 2 * BLOCK <= n else 0, start + BLOCK)


cdef inline Py_ssize_t count_flags(const flag* flags, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef unsigned short count = 0
    for i in range(n):
        count += flags[i]
    return count


cdef inline const double* as_numbers(const flag* flags, Py_ssize_t n, Output buffer) noexcept nogil:
    """Ones and zeros, perhaps in `buffer`. A loop that mixes in bytes vectorises badly."""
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


cdef double* entries(object array, Py_ssize_t n, int access) except NULL:
    """The n entries of a contiguous vector, valid for as long as the caller keeps it.

    A typed memoryview makes the same checks, but costs more than a small kernel does.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | access)
    cdef bint fits = is_doubles(&view) and view.shape[0] == n
    cdef double* first = <double*>view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected a float64 vector of length {n}")
    return first


cpdef bint is_vector(object array, Py_ssize_t n=0) noexcept:
    """Whether the kernels can read this as it is, with n entries or, by default, at least one."""
    cdef Py_buffer view
    if type(array) is not ndarray:
        return False
    try:
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except (BufferError, TypeError, ValueError):
        return False
    cdef bint fits = is_doubles(&view) and (view.shape[0] == n if n else view.shape[0] > 0)
    PyBuffer_Release(&view)
    return fits


def packed(array, Py_ssize_t n):
    """A plain vector of n doubles as it is, or as one entry if it is a broadcast; else None."""
    cdef Py_buffer view
    if type(array) is not ndarray or array.dtype is not FLOAT:
        return None
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef bint fits = is_doubles(&view) and view.shape[0] == n
    cdef Py_ssize_t stride = view.strides[0] if fits else -1
    PyBuffer_Release(&view)
    return array if stride == sizeof(double) else array[:1] if stride == 0 else None


cdef inline bint is_doubles(const Py_buffer* view) noexcept:
    return view.ndim == 1 and view.format[0] == b"d" and view.format[1] == 0


cdef inline const double* readable(object vector, Py_ssize_t n) except NULL:
    return entries(vector, n, 0)


cdef inline double* writable(object vector, Py_ssize_t n) except NULL:
    return entries(vector, n, PyBUF_WRITABLE)


cdef Py_ssize_t* places(object indices) except NULL:
    """The entries of a contiguous array of np.intp."""
    cdef Py_buffer view
    PyObject_GetBuffer(indices, &view, PyBUF_C_CONTIGUOUS)
    cdef bint fits = view.itemsize == sizeof(Py_ssize_t)
    cdef Py_ssize_t* first = <Py_ssize_t*>view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("expected a vector of indices")
    return first


cdef class Workspace:
    """Owner of work arrays. They are Python objects, so they are traced and freed for us."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        cdef double* first
        if size < LONG_WORK:
            array = PyByteArray_FromStringAndSize(NULL, (size + LINE) * sizeof(double))
            first = <double*>PyByteArray_AS_STRING(array)
        else:
            array = empty(size + LINE)
            first = writable(array, size + LINE)
        self.arrays.append(array)
        return aligned(first)

    cdef double* reserve_zeros(self, Py_ssize_t size) except NULL:
        cdef double* first = self.reserve(size)
        clear(first, size)
        return first

    cdef double** reserve_rows(self, Py_ssize_t count, Py_ssize_t length) except NULL:
        """Pointers to `count` new rows, which lie `padded(length)` apart."""
        return self.rows_in(self.reserve(count * padded(length)), count, length)

    cdef double** rows_of(self, array, Py_ssize_t count, Py_ssize_t length) except NULL:
        """The same in an array from `row_storage`, which a result can take over."""
        return self.rows_in(aligned(writable(array, len(array))), count, length)

    cdef double** rows_in(self, double* first, Py_ssize_t count, Py_ssize_t length) except NULL:
        cdef Py_ssize_t j, stride = padded(length)
        cdef double** rows = <double**>self.reserve(count)
        for j in range(count):
            rows[j] = first + j * stride
        return rows


cdef row_storage(Py_ssize_t count, Py_ssize_t length):
    return empty(count * padded(length) + LINE)


cdef inline double* aligned(double* first) noexcept nogil:
    """The start of the first whole cache line."""
    return first + (-(<size_t>first // sizeof(double))) % LINE


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    """An odd number of cache lines, so that rows fall in different sets of the cache."""
    return ((length + LINE - 1) // LINE | 1) * LINE

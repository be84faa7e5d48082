"""What a solver may ask for.

A solver is a generator: it yields a request, is sent the answer, and in the end returns its
Status. A request stands for one or more points, which it builds only as they are wanted.
"""

cimport cython
from libc.string cimport memcpy

from astral_scipy._kernels.arithmetic cimport (
    Box,
    empty,
    is_matrix,
    is_vector,
    places,
    readable,
    writable,
    writable_row,
)

import numpy as np


@cython.no_gc
cdef class Request:
    def __init__(self, x, near=None):
        self.x, self.near, self.size = x, x if near is None else near, 1

    def points(self, Py_ssize_t start, Py_ssize_t stop):
        """Those from `start` up to `stop`, one a row, in a new array."""
        stop = min(stop, self.size)
        matrix = np.empty((stop - start, self.x.shape[self.x.ndim - 1]),
                          complex if self.is_complex else float)
        for k in range(start, stop):
            self.write(k, matrix, k - start)
        return matrix

    cdef point(self, Py_ssize_t k, Box box):
        """Point k, in an array that the user may edit or keep."""
        return box.lend(self.x)

    cdef write(self, Py_ssize_t k, matrix, Py_ssize_t row):
        """Put point k in a row of a matrix."""
        cdef Py_ssize_t n = len(self.x)
        if is_matrix(matrix):
            memcpy(writable_row(matrix, row, n), readable(self.x, n), n * sizeof(double))
        else:
            matrix[row] = self.x

    cdef record(self, Py_ssize_t k, double f, g):
        """Take in what point k gave. After the last point, this returns the answer."""
        return f


@cython.final
@cython.no_gc
cdef class Value(Request):
    """f at x, as a float."""

    @staticmethod
    cdef Value at(x):
        """`Value(x)`, without the cost of a call from Python."""
        cdef Value request = Value.__new__(Value)
        request.x, request.near, request.size = x, x, 1
        return request


@cython.final
@cython.no_gc
cdef class Gradient(Request):
    """The gradient at x. The answer may be overwritten by the next request."""

    def __cinit__(self):
        self.wants_gradients = True

    @staticmethod
    cdef Gradient at(x):
        cdef Gradient request = Gradient.__new__(Gradient)
        request.x, request.near, request.size = x, x, 1
        return request

    cdef record(self, Py_ssize_t k, double f, g):
        return g


@cython.final
@cython.no_gc
cdef class Revisit(Request):
    """A call at x, unless the latest one was near it. The answer means nothing."""


@cython.final
@cython.no_gc
cdef class AxisValues(Request):
    """An array of f at x with entry indices[k] alone set to entries[k], for each k.

    If the entries are complex, the answer holds the imaginary parts of f.
    """

    def __init__(self, x, indices, entries, near=None):
        self.x, self.indices, self.entries, self.near = x, indices, entries, near
        self.size, self.is_complex = len(indices), not is_vector(entries)
        self.values, self.is_parallel = empty(self.size), True

    cdef point(self, Py_ssize_t k, Box box):
        if self.is_complex:
            return self.points(k, k + 1)[0]
        x = box.lend(self.x)
        writable(x, box.n)[places(self.indices)[k]] = readable(self.entries, self.size)[k]
        return x

    cdef write(self, Py_ssize_t k, matrix, Py_ssize_t row):
        cdef Py_ssize_t i = places(self.indices)[k]
        Request.write(self, k, matrix, row)
        if is_matrix(matrix):
            writable_row(matrix, row, len(self.x))[i] = readable(self.entries, self.size)[k]
        else:
            matrix[row, i] = self.entries[k]

    cdef record(self, Py_ssize_t k, double f, g):
        writable(self.values, self.size)[k] = f
        return self.values


@cython.final
@cython.no_gc
cdef class Points(Request):
    """A pair: f at each row of x, and the gradients if they are wanted."""

    def __init__(self, x, bint wants_gradients):
        self.x, self.size, self.wants_gradients = x, len(x), wants_gradients
        self.values, self.is_parallel = empty(self.size), True
        self.gradients = np.empty(x.shape) if wants_gradients else None

    cdef point(self, Py_ssize_t k, Box box):
        return self.x[k].copy()

    cdef write(self, Py_ssize_t k, matrix, Py_ssize_t row):
        matrix[row] = self.x[k]

    cdef record(self, Py_ssize_t k, double f, g):
        self.values[k] = f
        if self.wants_gradients:
            self.gradients[k] = g
        return self.values, self.gradients


@cython.final
@cython.no_gc
cdef class Round(Request):
    """A list of f and the gradient, or None, at points of other requests.

    Each of the `sources` is a request and the index of one of its points. `jac` is not called where
    f is not finite, and the gradient there is NaN.
    """

    def __init__(self, list sources, bint wants_gradients):
        self.x, self.sources, self.size, self.answers = sources[0][0].x, sources, len(sources), []
        self.wants_gradients, self.is_parallel = wants_gradients, True

    cdef point(self, Py_ssize_t k, Box box):
        return (<Request?>self.sources[k][0]).point(self.sources[k][1], box)

    cdef write(self, Py_ssize_t k, matrix, Py_ssize_t row):
        (<Request?>self.sources[k][0]).write(self.sources[k][1], matrix, row)

    cdef record(self, Py_ssize_t k, double f, g):
        self.answers.append((f, None if g is None else g.copy()))
        return self.answers

# What a solver may ask for. A solver is a generator: it yields a request, is sent the
# answer, and in the end returns its Status.

@cython.no_gc
cdef class Request:
    cdef readonly object x
    # The point, if any, that this request's calls are within a forward difference of.
    cdef object near


@cython.final
@cython.no_gc
cdef class Value(Request):
    """f at x, as a float."""

    def __init__(self, x, near=None):
        self.x, self.near = x, x if near is None else near


@cython.final
@cython.no_gc
cdef class Gradient(Request):
    """The gradient at x. The answer may be overwritten by the next request."""

    def __init__(self, x, near=None):
        self.x, self.near = x, x if near is None else near


cdef inline Request value_request(x):
    """Value(x), without the cost of a call from Python."""
    cdef Request request = Value.__new__(Value)
    request.x = request.near = x
    return request


cdef inline Request gradient_request(x):
    cdef Request request = Gradient.__new__(Gradient)
    request.x = request.near = x
    return request


@cython.final
@cython.no_gc
cdef class AxisValues(Request):
    """An array of f at x with entry indices[k] alone set to entries[k], for each k.

    If the entries are complex, the answer holds the imaginary parts of f.
    """

    cdef readonly object indices, entries

    def __init__(self, x, indices, entries, near=None):
        self.x, self.indices, self.entries, self.near = x, indices, entries, near


@cython.final
@cython.no_gc
cdef class Revisit(Request):
    """A call at x, unless the latest one was near it. The answer means nothing."""

    def __init__(self, x):
        self.x = self.near = x


@cython.final
@cython.no_gc
cdef class Points(Request):
    """A pair: f at each row of x, and the gradients if they are `wanted`."""

    cdef readonly bint wanted

    def __init__(self, x, bint wanted):
        self.x, self.wanted = x, wanted

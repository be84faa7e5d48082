# What other compiled modules see of the arithmetic. The sources, in `_ext/`, document it.

cimport cython
from cpython.pythread cimport PyThread_type_lock

ctypedef unsigned char flag

cdef empty(Py_ssize_t n)
cdef zeros(Py_ssize_t n)
cdef empty_indices(Py_ssize_t n)
cpdef bint is_vector(object array, Py_ssize_t n=*) noexcept
cdef bint is_matrix(object array) noexcept
cdef const double* readable(object vector, Py_ssize_t n) except NULL
cdef double* writable(object vector, Py_ssize_t n) except NULL
cdef double* writable_row(object matrix, Py_ssize_t row, Py_ssize_t n) except NULL
cdef Py_ssize_t* places(object indices) except NULL


cdef inline double clip(double v, double low, double high) noexcept nogil:
    return min(max(v, low), high)


cpdef double lowest_bit(double v) noexcept


cdef struct Field:
    # A vector. One whose entries are all equal is a single block, read again and again.
    const double* entries
    Py_ssize_t stride


cdef inline const double* at(Field field, Py_ssize_t start) noexcept nogil:
    return field.entries + start * field.stride


cdef class Workspace:
    cdef list arrays

    cdef double* reserve(self, Py_ssize_t size) except NULL
    cdef double* reserve_zeros(self, Py_ssize_t size) except NULL
    cdef double** reserve_rows(self, Py_ssize_t count, Py_ssize_t length) except NULL
    cdef double** rows_of(self, array, Py_ssize_t count, Py_ssize_t length) except NULL
    cdef double** rows_in(self, double* first, Py_ssize_t count, Py_ssize_t length) except NULL


cdef enum:
    MOST_PARTS = 32

cdef struct Part:
    Py_ssize_t index, first, last  # of the part, and of its blocks; `last` is excluded

ctypedef void (*Task)(void* job, Part part) noexcept nogil

cdef struct Member:
    PyThread_type_lock start, done  # each is held, except to signal that
    Task task  # NULL ends the thread
    void* job
    Py_ssize_t n, rank, size


@cython.final
cdef class Team:
    cdef Member members[MOST_PARTS]
    cdef readonly Py_ssize_t size, wanted
    cdef long process  # a fork has none of the threads

    cdef void run(self, Task task, void* job, Py_ssize_t n) noexcept nogil


@cython.final
cdef class Box(Workspace):
    cdef readonly Py_ssize_t n
    cdef readonly object lower, upper, scale
    cdef Field lowers, uppers, scales
    cdef list vectors
    cdef public Team team  # for the passes over its vectors; None for the caller's thread alone

    cdef Field field(self, values) except *
    cpdef Box rescaled(self, scale)
    cpdef bint has_bounds(self) noexcept
    cpdef double widest(self) noexcept
    cpdef double largest_scale(self) noexcept
    cdef double magnitude(self, Py_ssize_t i, double x, double typical) noexcept nogil
    cdef vector(self)
    cpdef lend(self, x)
    cpdef tuple move(self, Point point, step, double alpha=*)
    cdef tuple moved(self, Point point, const double* step, double alpha)
    cpdef bint reaches_bound(self, Point point, trial, bint by_pole) except -1
    cpdef Point point(self, x, double f, g)


@cython.final
cdef class Point:
    cdef readonly object x, g
    cdef public object true_gradient  # g, unless that has stand-ins for infinite entries
    cdef readonly double f
    cdef readonly double optimality  # the projected gradient's largest entry
    cdef readonly double sensitivity  # the sum of |g x| over the free set
    cdef readonly double size  # the largest |x|
    cdef readonly bint finite
    cdef Py_ssize_t n
    cdef bytearray flags  # far cheaper to make than an array
    cdef const double* xs
    cdef const double* gs
    cdef flag* frees
    cdef Team team

    cdef int fill(self, Box box, x, double f, g) except -1
    cpdef double slope_along(self, direction) except? -1
    cpdef double slope_to(self, x) except? -1
    cpdef double distance(self, other) except -1
    cpdef double relative_distance(self, Box box, typical, other) except -1
    cpdef double steepest(self, Box box) except -1
    cpdef double gradient_norm(self, Box box) except -1
    cpdef double scaled_gradient_norm(self, Box box, typical) except -1
    cpdef bint spans(self, double factor, Py_ssize_t stride) noexcept
    cpdef bint has_slope_over(self, double slope) noexcept
    cpdef bint is_vertex(self) noexcept


@cython.final
cdef class Secant:
    cdef readonly Point point, trial
    cdef readonly double actual_change  # f(trial) - f(point)
    cdef readonly double trapezoid_change  # the same by the trapezoid rule, (g + y / 2)'s
    cdef readonly double slope  # g's
    cdef readonly double new_slope  # (g + y)'s
    cdef readonly double curvature  # s'y
    cdef readonly double magnitude  # |s|'|y|, which bounds the round-off in s'y
    cdef readonly double largest_change  # the largest entry of |y|
    cdef double ss, yy
    # Products with an earlier pair (r, w), where r counts only on variables that s moves.
    cdef double sw, ry, rw
    cdef object stamp  # of the model that the pair came from

    cdef int measure(self, Point point, Point trial, const void* r, const void* w,
                     bint narrow) except -1
    cpdef double misfit(self, double change) noexcept
    cpdef double stretch(self, double change, bint at_end) noexcept
    cpdef double scaled_curvature(self, Box box, typical) except? -1
    cpdef double relative_length(self, Box box, typical) except -1


@cython.final
cdef class Backtracking:
    cdef double least, guess, change

    cpdef double shorten(
        self, double length, double change, double slope, double new_slope=*) noexcept


cdef class Model:
    cdef readonly bint adaptive
    cdef public bint is_newton  # whether its steps come from the Hessian

    cpdef reset(self, Box box, double curvature)
    cpdef tuple step(self, Box box, Point point, double radius, double approach)
    cpdef Secant secant(self, Point point, Point trial)
    cpdef learn(self, Secant secant, double change, double predicted, bint accepted)
    cpdef tuple uphill(self, Secant secant)

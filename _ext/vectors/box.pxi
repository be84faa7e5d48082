# The box, and moves within it.

from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject


cdef extern from "references.h":
    bint is_unshared(PyObject* item)

cdef enum:
    SPARE_VECTORS = 5  # x and g at a point and at a trial, and one earlier x
    RECYCLED = 16384  # from this length on, the C library may hand freed arrays to the system


@cython.final
cdef class Box(Workspace):
    """Bounds and scales of n variables, each given as n entries or as one for all."""

    def __init__(self, Py_ssize_t n, lower, upper, scale):
        self.n, self.lower, self.upper, self.scale = n, lower, upper, scale
        self.vectors = []
        self.lowers = self.field(lower)
        self.uppers = self.field(upper)
        self.scales = self.field(scale)

    cdef Field field(self, values) except *:
        cdef Py_ssize_t i, count = 1 if len(values) == 1 else self.n
        cdef const double* given = readable(values, count)
        for i in range(1, count):
            if given[i] != given[0]:
                return Field(given, 1)
        cdef double* block = self.reserve(block_length(self.n, 0))
        for i in range(block_length(self.n, 0)):
            block[i] = given[0]
        return Field(block, 0)

    def twin(self):
        """The same box, with spare vectors of its own."""
        cdef Box box = Box.__new__(Box)
        box.n, box.lower, box.upper, box.scale = self.n, self.lower, self.upper, self.scale
        box.lowers, box.uppers, box.scales = self.lowers, self.uppers, self.scales
        box.arrays, box.vectors, box.team = self.arrays, [], self.team
        return box

    cpdef Box rescaled(self, scale):
        cdef Box box = Box(self.n, self.lower, self.upper, scale)
        box.vectors, box.team = self.vectors, self.team
        return box

    def enter(self, x0):
        """x0 moved into the box, and the size that it shows for each variable.

        That is |x| or, for a zero, as much of 1 as the box allows. None if x is not finite.
        """
        cdef const double* given = readable(x0, self.n)
        x, typical = self.vector(), empty(self.n)
        cdef double* start = writable(x, self.n)
        cdef double* sizes = writable(typical, self.n)
        cdef double lower, upper
        cdef bint finite = True
        cdef Py_ssize_t i
        cdef PyThreadState* state = release_gil(self.n)
        for i in range(self.n):
            lower, upper = at(self.lowers, i)[0], at(self.uppers, i)[0]
            start[i] = clip(given[i], lower, upper)
            finite &= not isnan(given[i]) and isfinite(start[i])
            sizes[i] = fabs(start[i]) or min(max(-lower, upper), 1.0) or 1.0
        retake_gil(state)
        return (x, typical) if finite else None

    cpdef double widest(self) noexcept:
        """The longest side, in units of the scale; NaN if any side holds no finite number."""
        cdef double lower, upper, widest = 0
        cdef bint sound = True
        cdef Py_ssize_t i
        cdef bint varies = self.lowers.stride or self.uppers.stride or self.scales.stride
        cdef PyThreadState* state = release_gil(self.n)
        for i in range(self.n if varies else 1):
            lower, upper = at(self.lowers, i)[0], at(self.uppers, i)[0]
            sound &= (lower <= upper) & (lower < INFINITY) & (upper > -INFINITY)
            widest = max(widest, (upper - lower) / at(self.scales, i)[0])
        retake_gil(state)
        return widest if sound else NAN

    cpdef bint has_bounds(self) noexcept:
        if self.lowers.stride or self.uppers.stride:
            return True
        return isfinite(self.lowers.entries[0]) or isfinite(self.uppers.entries[0])

    cpdef double largest_scale(self) noexcept:
        return largest(self.scales.entries, self.n if self.scales.stride else 1)

    def magnitudes(self, x, typical):
        """How far each variable would have to move for the move to count as large."""
        cdef const double* xs = readable(x, self.n)
        cdef const double* least = readable(typical, self.n)
        result = empty(self.n)
        cdef double* out = writable(result, self.n)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n):
                out[i] = self.magnitude(i, xs[i], least[i])
        return result

    cdef double magnitude(self, Py_ssize_t i, double x, double typical) noexcept nogil:
        cdef double size = max(fabs(x), typical)
        cdef double width = at(self.uppers, i)[0] - at(self.lowers, i)[0]
        return min(size, width) if width > 0 else size

    cdef vector(self):
        """An array of length n: one that nobody holds any more, if there is one.

        Large arrays that are freed go back to the system, and then cost a page fault each.
        """
        cdef Py_ssize_t j
        for j in range(len(self.vectors)):
            if is_unshared(PyList_GET_ITEM(self.vectors, j)):
                return self.vectors[j]
        vector = empty(self.n)
        if len(self.vectors) < SPARE_VECTORS:
            self.vectors.append(vector)
        return vector

    def clip(self, x):
        """The point of the box that is nearest to x."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    cpdef lend(self, x):
        """A copy of x for the user's functions to edit or keep."""
        # A view is a new object, so nothing done to it, or keyed on it, outlives the loan.
        loan = empty(self.n) if self.n < RECYCLED else self.vector()[:]
        cdef Copy job = Copy(readable(x, self.n), writable(loan, self.n), self.n)
        share(self.team, copy_part, &job, self.n)
        return loan

    cdef tuple moved(self, Point point, const double* step, double alpha):
        """x + alpha step, exactly on each bound that it reaches, and the move's length."""
        trial = self.vector()
        cdef Move job
        job.box, job.x, job.step, job.alpha = <void*>self, point.xs, step, alpha
        job.out = writable(trial, self.n)
        cdef PyThreadState* state = release_gil(self.n)
        share(self.team, move_part, &job, self.n)
        retake_gil(state)
        return trial, largest(job.lengths, parts(self.n))

    cpdef tuple move(self, Point point, step, double alpha=1.0):
        if point is None or point.n != self.n:
            raise ValueError("the point has the wrong length")
        return self.moved(point, readable(step, self.n), alpha)

    cpdef bint reaches_bound(self, Point point, trial, bint by_pole) except -1:
        """Whether a move puts a variable on a bound.

        With `by_pole`, only a positive lower bound or a variable's only bound counts.
        """
        cdef const double* start = readable(point.x, self.n)
        cdef const double* x = readable(trial, self.n)
        cdef double lower, upper
        cdef Py_ssize_t i
        for i in range(self.n):
            lower, upper = at(self.lowers, i)[0], at(self.uppers, i)[0]
            if x[i] != start[i] and (x[i] == lower or x[i] == upper):
                if not by_pole or x[i] == lower > 0 or upper - lower == INFINITY:
                    return True
        return False

    cpdef Point point(self, x, double f, g):
        """`Point(self, x, f, g)`, without the cost of a call from Python."""
        cdef Point point = Point.__new__(Point)
        point.fill(self, x, f, g)
        return point


cdef struct Copy:
    const double* source
    double* target
    Py_ssize_t n


cdef void copy_part(void* data, Part part) noexcept nogil:
    cdef Copy* job = <Copy*>data
    cdef Py_ssize_t start = part.first * BLOCK
    copy(job.source + start, job.target + start, min(part.last * BLOCK, job.n) - start)


cdef struct Move:
    void* box
    const double* x
    const double* step
    double alpha
    double* out
    double lengths[MOST_PARTS]


cdef void move_part(void* data, Part part) noexcept nogil:
    cdef Move* job = <Move*>data
    cdef Py_ssize_t block, start
    cdef double length = 0
    for block in range(part.first, part.last):
        start = block * BLOCK
        length = max(length, move_block(
            job.x + start, job.step + start, job.alpha, at((<Box>job.box).lowers, start),
            at((<Box>job.box).uppers, start), at((<Box>job.box).scales, start),
            block_length((<Box>job.box).n, start), job.out + start))
    job.lengths[part.index] = length


cdef inline double move_block(
    const double* x, const double* step, double alpha, const double* lower,
    const double* upper, const double* scale, Py_ssize_t size, double* out,
) noexcept nogil:
    cdef double moves[BLOCK]
    cdef double s, trial
    cdef Py_ssize_t i
    for i in range(size):
        s = alpha * step[i]
        trial = clip(x[i] + s, lower[i], upper[i])
        trial = lower[i] if s <= lower[i] - x[i] else trial
        trial = upper[i] if s >= upper[i] - x[i] else trial
        moves[i] = (trial - x[i]) / scale[i]
        out[i] = trial
    return largest(moves, size)

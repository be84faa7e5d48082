# A point in the box, with its binding set and projected gradient.

cdef extern from "passes.h" nogil:
    ctypedef struct Summary:
        double optimality, sensitivity, size, gradient_sum
    void inspect(const double* x, const double* given, const double* lower, const double* upper,
                 Py_ssize_t n, double* copy, flag* free, Summary* summary)

cdef struct Inspection:
    void* point
    void* box
    const double* given
    double* own
    Summary summaries[MOST_PARTS]


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Point:
    """A point with its value and gradient. It keeps x, and a copy of g."""

    def __init__(self, Box box not None, x, double f, g):
        self.fill(box, x, f, g)

    cdef int fill(self, Box box, x, double f, g) except -1:
        self.x, self.f = x, f
        self.g = self.true_gradient = box.vector()
        cdef Inspection job
        job.point, job.box = <void*>self, <void*>box
        job.given, job.own = readable(g, box.n), writable(self.g, box.n)
        self.xs, self.gs, self.team = readable(x, box.n), job.own, box.team
        self.n, self.flags = box.n, PyByteArray_FromStringAndSize(NULL, box.n)
        self.frees = <flag*>PyByteArray_AS_STRING(self.flags)
        cdef PyThreadState* state = release_gil(box.n)
        share(box.team, inspect_part, &job, box.n)
        retake_gil(state)
        self.finite = isfinite(f)
        cdef Summary summary
        for summary in job.summaries[:parts(box.n)]:
            self.optimality = max(self.optimality, summary.optimality)
            self.sensitivity += summary.sensitivity
            self.size = max(self.size, summary.size)
            self.finite &= isfinite(summary.gradient_sum) != 0
        return 0

    @property
    def free(self):
        """The complement of the binding set."""
        return np.frombuffer(self.flags, bool)

    cpdef double slope_along(self, direction) except? -1:
        return dot(self.gs, readable(direction, self.n), self.n)

    cpdef double slope_to(self, x) except? -1:
        """The change in f that the gradient predicts for a move to x."""
        cdef Py_ssize_t block, start, size, i, n = self.n
        cdef const double* end = readable(x, n)
        cdef double s[BLOCK]
        cdef double slope = 0
        cdef PyThreadState* state = release_gil(n)
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            for i in range(size):
                s[i] = end[start + i] - self.xs[start + i]
            slope += dot(self.gs + start, s, size)
        retake_gil(state)
        return slope

    cpdef double distance(self, other) except -1:
        """The largest difference from another x."""
        cdef const double* end = readable(other, self.n)
        cdef double longest = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            longest = max(longest, fabs(end[i] - self.xs[i]))
        return longest

    cpdef double relative_distance(self, Box box, typical, other) except -1:
        """The largest difference from another x, relative to the variable's magnitude here."""
        cdef const double* least = readable(typical, self.n)
        cdef const double* end = readable(other, box.n)
        cdef double longest = 0
        cdef Py_ssize_t i
        if box.n != self.n:
            raise ValueError("the box has the wrong length")
        cdef PyThreadState* state = release_gil(box.n)
        for i in range(box.n):
            longest = max(longest,
                          fabs(end[i] - self.xs[i]) / box.magnitude(i, self.xs[i], least[i]))
        retake_gil(state)
        return longest

    def active_mask(self, Box box not None):
        """-1 on a lower bound and 1 on an upper one; on both, the side that g presses on."""
        readable(self.x, box.n)
        mask = empty_indices(box.n)
        cdef Py_ssize_t* sides = places(mask)
        cdef bint below, above
        cdef Py_ssize_t i
        cdef PyThreadState* state = release_gil(box.n)
        for i in range(box.n):
            below = self.xs[i] <= at(box.lowers, i)[0]
            above = self.xs[i] >= at(box.uppers, i)[0]
            sides[i] = (1 if self.gs[i] < 0 else -1) if below and above else above - below
        retake_gil(state)
        return mask

    cpdef double steepest(self, Box box) except -1:
        """The largest slope of a free variable, for a move of one unit of its scale."""
        cdef double slopes[BLOCK]
        cdef double top = 0
        cdef const double* scale
        cdef Py_ssize_t block, start, size, i
        if box.n != self.n:
            raise ValueError("the box has the wrong length")
        cdef PyThreadState* state = release_gil(box.n)
        for block in range(blocks(box.n)):
            start = block * BLOCK
            size, scale = block_length(box.n, start), at(box.scales, start)
            for i in range(size):
                slopes[i] = self.gs[start + i] * self.frees[start + i] * scale[i]
            top = max(top, largest(slopes, size))
        retake_gil(state)
        return top

    cpdef double gradient_norm(self, Box box) except -1:
        """The Euclidean norm of the same slopes, in units of the largest."""
        cdef double slope, squares = 0, unit = 1 / self.steepest(box)
        cdef Py_ssize_t i
        for i in range(self.n):
            slope = self.gs[i] * self.frees[i] * at(box.scales, i)[0] * unit
            squares += slope * slope
        return sqrt(squares)

    cpdef double scaled_gradient_norm(self, Box box, typical) except -1:
        """Return the scaled gradient: the sum of |g_i| size_i over the free variables."""
        cdef const double* least = readable(typical, self.n)
        cdef double gain = 0
        cdef Py_ssize_t i
        if box.n != self.n:
            raise ValueError("the box has the wrong length")
        for i in range(self.n):
            if self.frees[i]:
                gain += fabs(self.gs[i]) * box.magnitude(i, self.xs[i], least[i])
        return gain

    cpdef bint spans(self, double factor, Py_ssize_t stride) noexcept:
        """Whether, of every `stride`th entry of x that is not zero, two differ by this factor."""
        cdef double least = INFINITY, most = 0
        cdef Py_ssize_t i = 0
        while 0 <= i < self.n:
            if self.xs[i]:
                least, most = min(least, fabs(self.xs[i])), max(most, fabs(self.xs[i]))
            i += stride
        return most > factor * least

    cpdef bint has_slope_over(self, double slope) noexcept:
        """Whether any free variable's slope is steeper than this."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.frees[i] and fabs(self.gs[i]) > slope:
                return True
        return False

    cpdef bint is_vertex(self) noexcept:
        """Whether the gradient holds every variable on a bound."""
        return self.optimality == 0 and memchr(self.frees, 1, self.n) == NULL


cdef void inspect_part(void* data, Part part) noexcept nogil:
    cdef Inspection* job = <Inspection*>data
    cdef Summary summary = Summary(0, 0, 0, 0)
    cdef Py_ssize_t block, start
    for block in range(part.first, part.last):
        start = block * BLOCK
        inspect((<Point>job.point).xs + start, job.given + start, at((<Box>job.box).lowers, start),
                at((<Box>job.box).uppers, start), block_length((<Box>job.box).n, start),
                job.own + start, (<Point>job.point).frees + start, &summary)
    job.summaries[part.index] = summary

# What two points say about the function between them.

cdef double RESOLVED = 1e-9  # relative changes in f below this have too few digits to correct s'y
cdef double LEAST_STRETCH = 0.2, MOST_STRETCH = 4
# A convex function's misfit is at most 1. Far beyond that, no cubic describes the step.
cdef double WILD_MISFIT = 2.5


cdef struct Ends:
    const double* x
    const double* new_x
    const double* g
    const double* new_g


cdef struct Products:
    double slope, curvature, magnitude, sw, ry, rw


cdef struct Measurement:
    void* secant
    const double* r
    const double* w
    Products sums[MOST_PARTS]


cdef inline double step_at(Ends ends, Py_ssize_t i) noexcept nogil:
    return ends.new_x[i] - ends.x[i]


cdef inline double change_at(Ends ends, Py_ssize_t i) noexcept nogil:
    return ends.new_g[i] - ends.g[i]


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Secant:
    """Inner products of the step s and the gradient change y from `point` to `trial`."""

    def __init__(self, Point point not None, Point trial not None):
        self.measure(point, trial, NULL, NULL)

    cdef int measure(self, Point point, Point trial, const double* r, const double* w) except -1:
        if trial.n != point.n:
            raise ValueError("the points differ in length")
        self.point, self.trial = point, trial
        cdef Measurement job
        job.secant, job.r, job.w = <void*>self, r, w
        cdef PyThreadState* state = release_gil(point.n)
        share(point.team, measure_part, &job, point.n)
        retake_gil(state)
        cdef Products sums
        for sums in job.sums[:parts(point.n)]:
            self.slope += sums.slope
            self.curvature += sums.curvature
            self.magnitude += sums.magnitude
            self.sw += sums.sw
            self.ry += sums.ry
            self.rw += sums.rw
        self.rise, self.estimate = trial.f - point.f, self.slope + self.curvature / 2
        self.new_slope = self.slope + self.curvature
        return 0

    cpdef double misfit(self, double change) noexcept:
        """How far f is from quadratic along the step, relative to its mean curvature."""
        return (2 * (self.slope - change) + self.curvature) / self.curvature

    cpdef double stretch(self, double change, bint at_end) noexcept:
        """The factor that turns the mean curvature s'y into the curvature where it is needed.

        That is the end of an accepted step, by the cubic through both values and slopes
        (Zhang, Deng and Chen). For a rejected one, a third of that correction does best.
        """
        cdef double error = self.misfit(change)
        if self.curvature > 0 and fabs(change) > RESOLVED * fabs(self.point.f):
            if error <= WILD_MISFIT:
                return clip(1 + (3 * error if at_end else error), LEAST_STRETCH, MOST_STRETCH)
        return 1.0

    cpdef double relative_length(self, Box box, typical) except -1:
        """The largest move, relative to the variable's magnitude."""
        return self.trial.relative_distance(box, typical, self.point.x)

    cpdef double largest_change(self) noexcept:
        """The largest entry of y."""
        cdef Ends ends = ends_of(self, 0)
        cdef double top = 0
        cdef Py_ssize_t i
        for i in range(self.point.n):
            top = max(top, fabs(change_at(ends, i)))
        return top


cdef inline Ends ends_of(Secant secant, Py_ssize_t start) noexcept nogil:
    return Ends(secant.point.xs + start, secant.trial.xs + start,
                secant.point.gs + start, secant.trial.gs + start)


cdef void add_products(
    Secant secant, Py_ssize_t start, Py_ssize_t size, const double* r, const double* w,
    Products* sums,
) noexcept nogil:
    cdef Ends ends = ends_of(secant, start)
    cdef double s[BLOCK]
    cdef double y[BLOCK]
    cdef double sizes[BLOCK]
    cdef double sw[BLOCK]
    cdef double moved[BLOCK]
    cdef double earlier
    cdef Py_ssize_t i
    for i in range(size):
        s[i], y[i] = step_at(ends, i), change_at(ends, i)
        sizes[i] = fabs(s[i] * y[i])
        if r != NULL:
            earlier = r[start + i]
            moved[i] = earlier if s[i] != 0 else 0.0
            sw[i] = s[i] * w[start + i]
    sums.slope += dot(ends.g, s, size)
    sums.curvature += dot(s, y, size)
    sums.magnitude += total(sizes, size)
    if r != NULL:
        sums.sw += total(sw, size)
        sums.ry += dot(moved, y, size)
        sums.rw += dot(moved, w + start, size)


cdef void measure_part(void* data, Part part) noexcept nogil:
    cdef Measurement* job = <Measurement*>data
    cdef Products sums = Products(0, 0, 0, 0, 0, 0)
    cdef Py_ssize_t block, n = (<Secant>job.secant).point.n
    for block in range(part.first, part.last):
        add_products(<Secant>job.secant, block * BLOCK, block_length(n, block * BLOCK), job.r,
                     job.w, &sums)
    job.sums[part.index] = sums

# What two points say about the function between them.

# A relative change in f below this has too few digits to correct s'y.
cdef double RESOLVED = 1e-9
# Rounding f to float32 can cause this misfit. Correcting it would spoil the step on a quadratic.
cdef double ROUNDING_MISFIT = 1e-5
cdef double LEAST_STRETCH = 0.2, MOST_STRETCH = 4
# A convex function's misfit is at most 1. Far beyond that, no cubic describes the step.
cdef double WILD_MISFIT = 2.5


cdef extern from "passes.h" nogil:
    ctypedef struct Ends:
        const double* x
        const double* new_x
        const double* g
        const double* new_g
    ctypedef struct Earlier:
        const void* r
        const void* w
        bint narrow
    ctypedef struct Products:
        double slope, curvature, magnitude, sw, ry, rw, ss, yy, largest_y
    void add_products(Ends ends, Earlier earlier, Py_ssize_t n, Products* out)


cdef struct Measurement:
    void* secant
    Earlier earlier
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
        self.measure(point, trial, NULL, NULL, False)

    cdef int measure(self, Point point, Point trial, const void* r, const void* w,
                     bint narrow) except -1:
        if trial.n != point.n:
            raise ValueError("the points differ in length")
        self.point, self.trial = point, trial
        cdef Measurement job
        job.secant, job.earlier = <void*>self, Earlier(r, w, narrow)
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
            self.ss += sums.ss
            self.yy += sums.yy
            self.largest_change = max(self.largest_change, sums.largest_y)
        self.actual_change = trial.f - point.f
        self.trapezoid_change = self.slope + self.curvature / 2
        self.new_slope = self.slope + self.curvature
        return 0

    cpdef double misfit(self, double change) noexcept:
        """Return how far f is from quadratic along the step: (2 (g's - change) + s'y) / s'y."""
        return (2 * (self.slope - change) + self.curvature) / self.curvature

    cpdef double stretch(self, double change, bint at_end) noexcept:
        """Return the factor that turns the mean curvature s'y into the one that is needed.

        That is the end of an accepted step, by the cubic through both values and slopes
        (Zhang, Deng and Chen). For a rejected one, a third of that correction does best.
        """
        cdef double error = self.misfit(change)
        if self.curvature > 0 and fabs(change) > RESOLVED * fabs(self.point.f):
            if error <= WILD_MISFIT and fabs(error) > ROUNDING_MISFIT:
                return clip(1 + (3 * error if at_end else error), LEAST_STRETCH, MOST_STRETCH)
        return 1.0

    cpdef double scaled_curvature(self, Box box, typical) except? -1:
        """Return s'Hs, if the step were as long as the variables' magnitudes.

        Its relative length is taken as |s|'|y| / magnitudes'|y|. Unlike the largest relative move,
        that is not at the mercy of one variable that happens to be near zero.
        """
        cdef const double* least = readable(typical, self.point.n)
        cdef Ends ends = ends_of(self, 0)
        cdef double whole = 0
        cdef Py_ssize_t i
        for i in range(self.point.n):
            if step_at(ends, i):
                whole += box.magnitude(i, ends.x[i], least[i]) * fabs(change_at(ends, i))
        return self.curvature * (whole / self.magnitude) * (whole / self.magnitude)

    cpdef double relative_length(self, Box box, typical) except -1:
        """Return the largest move of a variable, relative to its magnitude."""
        return self.trial.relative_distance(box, typical, self.point.x)


cdef inline Ends ends_of(Secant secant, Py_ssize_t start) noexcept nogil:
    return Ends(secant.point.xs + start, secant.trial.xs + start,
                secant.point.gs + start, secant.trial.gs + start)


cdef inline Earlier earlier_from(Earlier pair, Py_ssize_t start) noexcept nogil:
    if pair.r == NULL:
        return pair
    return Earlier(row_from(pair.r, start, pair.narrow), row_from(pair.w, start, pair.narrow),
                   pair.narrow)


cdef void measure_part(void* data, Part part) noexcept nogil:
    cdef Measurement* job = <Measurement*>data
    cdef Products sums = Products(0, 0, 0, 0, 0, 0, 0, 0, 0)
    cdef Py_ssize_t block, start, n = (<Secant>job.secant).point.n
    for block in range(part.first, part.last):
        start = block * BLOCK
        add_products(ends_of(<Secant>job.secant, start), earlier_from(job.earlier, start),
                     block_length(n, start), &sums)
    job.sums[part.index] = sums

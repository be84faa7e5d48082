# The trust-region subproblem: minimise g'z + z'Bz / 2 over the free variables, within
# the box cut by the radius.

cdef struct Limits:
    # These give the limits of one block of the step. Both are zero on the binding set.
    const double* x
    const double* lower
    const double* upper
    const double* scale
    const double* free  # ones and zeros
    double radius, approach


cdef inline double lowest(Limits limits, Py_ssize_t i) noexcept nogil:
    cdef double reach = min(limits.radius * limits.scale[i], DBL_MAX)
    return max(limits.approach * (limits.lower[i] - limits.x[i]), -reach) * limits.free[i]


cdef inline double highest(Limits limits, Py_ssize_t i) noexcept nogil:
    cdef double reach = min(limits.radius * limits.scale[i], DBL_MAX)
    return min(limits.approach * (limits.upper[i] - limits.x[i]), reach) * limits.free[i]


@cython.final
cdef class BoxQP(Workspace):
    """The subproblem at a point, and the step that a solver has left for it."""

    cdef Box box
    cdef CompactBFGS model
    cdef Woodbury system
    cdef Point point
    cdef double radius, approach
    cdef bint is_bounded
    cdef readonly object step
    cdef double* z
    cdef public double value  # the model's change along the step

    def __init__(self, CompactBFGS model not None):
        self.model, self.system = model, Woodbury(model)
        self.step = empty(model.n)
        self.z = writable(self.step, model.n)

    cpdef pose(self, Box box, Point point, double radius, double approach=1.0):
        """Set up the subproblem. The step may go `approach` of the way to each bound."""
        if not box.n == point.n == self.model.n:
            raise ValueError("the box, the point and the model differ in length")
        self.system.make_room()
        self.is_bounded = box.has_bounds()
        self.box, self.point, self.radius, self.approach = box, point, radius, approach

    def gradient_step(self):
        """Return the projection of -inv(D) g onto the subproblem's box."""
        result = empty(self.box.n)
        cdef double* out = writable(result, self.box.n)
        cdef double d[BLOCK]
        cdef double buffer[BLOCK]
        cdef Limits limits
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size = block_length(self.box.n, start)
                self.model.diagonal.write(start, size, d)
                limits = self.limits(start, size, buffer)
                for i in range(size):
                    out[start + i] = clip(-self.point.gs[start + i] / d[i],
                                          lowest(limits, i), highest(limits, i))
        return result

    def along(self, step):
        """Return the model's slope and curvature along a step."""
        cdef const double* z = readable(step, self.box.n)
        curved = self.system.product(step)
        cdef const double* bz = readable(curved, self.box.n)
        return dot(self.point.gs, z, self.box.n), dot(bz, z, self.box.n)

    cdef inline Limits limits(
        self, Py_ssize_t start, Py_ssize_t size, double* buffer
    ) noexcept nogil:
        cdef const double* x = ONES  # Without bounds any x will do, and this one is in the cache.
        if self.is_bounded:
            x = self.point.xs + start
        return Limits(
            x, at(self.box.lowers, start), at(self.box.uppers, start),
            at(self.box.scales, start), as_numbers(self.point.frees + start, size, buffer),
            self.radius, self.approach)

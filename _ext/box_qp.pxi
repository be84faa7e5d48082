# The trust-region subproblem: minimise g'z + z'Bz / 2 over the free variables, within
# the box cut by the radius.

cdef class BoxQP(Workspace):
    """The subproblem at a point, and the step that a solver has left for it."""

    cdef Box box
    cdef CompactBFGS model
    cdef Woodbury system
    cdef Point point
    cdef double radius, approach
    cdef readonly object step
    cdef double* z
    cdef public double value  # the model's change along the step

    def __init__(self, CompactBFGS model not None):
        self.model, self.system = model, Woodbury(model)
        self.step = empty(model.n)
        self.z = writable(self.step, model.n)

    def pose(self, Box box not None, Point point not None, double radius, double approach=1.0):
        """The step may go `approach` of the way to each bound."""
        if not box.n == len(point.x) == self.model.n:
            raise ValueError("the box, the point and the model differ in length")
        self.box, self.point, self.radius, self.approach = box, point, radius, approach

    def trial(self):
        """The point that the step leads to, and the length of the move."""
        return self.box.moved(self.point, self.z, 1.0)

    def gradient_step(self):
        """The projection of -inv(D) g onto the subproblem's box."""
        result = empty(self.box.n)
        cdef double* out = writable(result, self.box.n)
        cdef double d[BLOCK]
        cdef double low[BLOCK]
        cdef double high[BLOCK]
        cdef Py_ssize_t block, start, size, i
        with nogil:
            for block in range(blocks(self.box.n)):
                start = block * BLOCK
                size = block_length(self.box.n, start)
                self.model.diagonal(start, size, d)
                self.limits(start, size, low, high)
                for i in range(size):
                    out[start + i] = clip(-self.point.gs[start + i] / d[i], low[i], high[i])
        return result

    def along(self, step):
        """The model's slope and curvature along a step."""
        cdef const double* z = readable(step, self.box.n)
        curved = self.system.product(step)
        cdef const double* bz = readable(curved, self.box.n)
        return dot(self.point.gs, z, self.box.n), dot(bz, z, self.box.n)

    cdef void limits(
        self, Py_ssize_t start, Py_ssize_t size, double* low, double* high
    ) noexcept nogil:
        """The step's bounds. Both are zero on the binding set."""
        cdef const double* x = self.point.xs + start
        cdef const double* lower = at(self.box.lowers, start)
        cdef const double* upper = at(self.box.uppers, start)
        cdef const double* scale = at(self.box.scales, start)
        cdef const flag* free = self.point.frees + start
        cdef double reach, radius = self.radius, approach = self.approach
        cdef Py_ssize_t i
        for i in range(size):
            reach = min(radius * scale[i], DBL_MAX)
            low[i] = max(approach * (lower[i] - x[i]), -reach)
            high[i] = min(approach * (upper[i] - x[i]), reach)
        keep_flagged(free, size, low)
        keep_flagged(free, size, high)

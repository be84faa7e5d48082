# The start of a run.

@cython.final
cdef class Start:
    """`first_length` is the first step's, in units of the box's scale; None leaves it to us."""

    cdef readonly Objective objective
    cdef public object x
    cdef object first_length
    cdef double f
    cdef object g

    def __init__(self, Objective objective not None, x, first_length):
        self.objective, self.x, self.first_length, self.f = objective, x, first_length, NAN

    def evaluate(self, bint rough=False):
        """The first point. If the run cannot start there, `known` has what was found."""
        self.f = yield value_request(self.x)
        if not isfinite(self.f):
            raise Stop(Status.NONFINITE_START)
        cdef Point point = (yield from self.objective.point(self.x, self.f, None, rough))
        if not point.finite:
            point = yield from self.objective.refined(point)
        if not point.finite:
            self.g = point.g
            raise Stop(Status.NONFINITE_GRADIENT)
        self.x = None  # a large problem needs its storage again
        return point

    cpdef Point known(self):
        cdef Box box = self.objective.box
        return Point(box, self.x, self.f, np.full(box.n, NAN) if self.g is None else self.g)

    cpdef Scaling scaling(self, Point point):
        cdef Box box = self.objective.box
        return Scaling(box, self.first_length or natural_length(box, point, self.objective.typical))


cdef bint may_be_solved(Objective objective, Point point) except -1:
    """Whether the gradient is tiny beside f or, as at a minimum of zero, f beside the gradient."""
    cdef double f = fabs(point.f)
    if first_order_gain(objective, point) <= SMALL_GRADIENT * f:
        return True
    if point.optimality > SMALL_GRADIENT:
        return False
    # A forward difference may be all bias, whatever the size of f.
    return not objective.exact or f <= SMALL_GRADIENT * point.sensitivity

# The units in which a method measures its steps, and the length of its first one.

# A start close to zero may not show the size of x. The first step is then made long
# enough to change f by this fraction, though no longer than 1.
cdef double VISIBLE_CHANGE = 1e-3
# A step of a variable's whole size would put it on zero, where many functions have a pole
# or, by symmetry, a stationary point that is no minimum.
cdef double SHORT_OF_ZERO = 0.93


@cython.final
cdef class Scaling:
    cdef readonly Box box
    cdef readonly double first_length  # in units of box.scale

    def __init__(self, Box box not None, double first_length):
        self.box, self.first_length = box, first_length

    cpdef double first_curvature(self, Point point) except -1:
        """In scaled variables, the curvature that gives a gradient step the first length."""
        cdef double curvature = point.steepest(self.box) / self.first_length
        return curvature if 0 < curvature < INFINITY else 1.0


cdef double natural_length(Box box, Point point, typical) except -1:
    """A first step about as long as the variables that it will move most."""
    cdef double steepest = point.steepest(box)
    if not steepest:
        return 1.0
    cdef double length = point.steepest(box.rescaled(typical)) / steepest
    if length < 1:
        length = max(length, min(VISIBLE_CHANGE * fabs(point.f) / steepest, 1.0))
    return min(SHORT_OF_ZERO * length, box.widest()) or 1.0

# The trust region's radius, and how close to the bounds a step may go.

# The paper's thresholds for the ratio of actual to predicted change.
cdef double ACCEPTABLE = 1e-5, FAIR = 0.2, GOOD = 0.8
FAIR_RATIO, GOOD_RATIO = FAIR, GOOD
cdef double FAIR_GROWTH = 2, GOOD_GROWTH = 4  # a good step may have been far too short
cdef double CUT = 0.99  # a step this close to the radius was cut by it
AT_RADIUS = CUT

cdef double FIRST_APPROACH = 0.5  # of the way to a bound that the first step would reach
cdef double APPROACH = 0.9  # of the way to a bound on which f was not finite
cdef enum:
    LONGEST_SPELL = 16  # steps; variables that belong on a bound must get there in the end


cdef class Radius:
    """It follows the length of the steps, and so grows by bounded factors without a cap."""

    cdef public double value
    cdef Backtracking backtracking

    cpdef reset(self, Scaling scaling):
        self.value = GOOD_GROWTH * scaling.first_length

    cpdef accepted(self, double length, double ratio):
        self.backtracking = None
        if ratio < FAIR:
            self.value = length
        else:
            self.value = max(self.value, (FAIR_GROWTH if ratio < GOOD else GOOD_GROWTH) * length)

    cpdef rejected(self, double length, Trial trial):
        if self.backtracking is None:
            self.backtracking = Backtracking()
        cdef double new_slope = NAN if trial.secant is None else trial.secant.new_slope
        self.value = self.backtracking.shorten(length, trial.change, trial.slope, new_slope)


@cython.final
cdef class Approach:
    """Keeps off the bounds while f may be singular on them, as a logarithm is at zero.

    Shrinking the radius instead would hold back all variables for the sake of one.
    """

    cdef double fraction  # of the way to each bound
    cdef int spell, left  # steps: in the latest spell of keeping off, and left of it
    cdef bint is_first

    def __init__(self, bint is_first):
        self.fraction, self.is_first = 1, is_first

    cdef bint holds_back(self, Box box, Point point, x) except -1:
        """Whether the step to x is the first, which knows no curvature, and reaches a
        bound that may keep a rate or a width off its pole: a positive one, or a lone one.
        """
        cdef bint rash = self.is_first and reaches_bound(box, point, x, True)
        self.is_first = False
        if rash:
            self.fraction, self.left = FIRST_APPROACH, 1
        return rash

    cdef bint explains(self, Box box, Point point, Trial trial) except -1:
        """Whether the trial was not finite, perhaps because it reached a bound."""
        if trial.change < INFINITY or not reaches_bound(box, point, trial.x, False):
            return False
        self.left = self.spell = min(max(2 * self.spell, 1), <int>LONGEST_SPELL)
        cdef bint is_news = self.fraction == 1
        self.fraction = APPROACH
        return is_news

    cdef void accepted(self) noexcept:
        self.left = max(self.left - 1, 0)
        if not self.left:
            self.fraction = 1


cdef bint reaches_bound(Box box, Point point, trial, bint by_pole) except -1:
    cdef const double* x = readable(trial, box.n)
    cdef double lower, upper
    cdef Py_ssize_t i
    for i in range(box.n):
        lower, upper = at(box.lowers, i)[0], at(box.uppers, i)[0]
        if x[i] != point.xs[i] and (x[i] == lower or x[i] == upper):
            if not by_pole or x[i] == lower > 0 or upper - lower == INFINITY:
                return True
    return False

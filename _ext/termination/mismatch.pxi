# Evidence that f and its gradient disagree. The cause is for the checks to find.

# A rejected step's change in f, relative to its slope, should at least halve as the step
# is shortened. Shortening is futile if this much of it remains.
cdef double FUTILE = 0.7
cdef enum:
    FUTILE_REJECTIONS = 5  # in a row, call for a diagnosis; fewer may be a feature of f far away


@cython.final
cdef class Mismatch:
    cdef readonly object where  # the far end of the step that showed it; None if there is none
    cdef readonly double hidden_gain  # what the gradient's error along that step could hide
    cdef int futile  # rejections in a row
    cdef double excess  # of the latest rejected change over its slope, relative to the slope
    cdef bint diagnosed  # whether the rejections at this point have been looked into

    def __cinit__(self):
        self.excess = INFINITY

    def mark_diagnosed(self):
        self.where, self.hidden_gain, self.diagnosed = None, 0, True

    cdef void accepted(self, Secant secant, double resolution) noexcept:
        """The latest step that f can resolve decides whether there is a mismatch."""
        cdef double defect = fabs(secant.rise - secant.estimate)
        cdef double hidden_gain = defect / 2 * (defect / fabs(secant.curvature))
        self.futile, self.excess, self.diagnosed = 0, INFINITY, False
        cdef bint plausible = defect < -secant.slope / 2
        if plausible and is_vertex(secant.trial):  # a small error cannot release a variable
            self.where, self.hidden_gain = None, 0
        elif defect > resolution:
            # A step that is at odds with its own slope cannot lessen a mismatch.
            if hidden_gain > self.hidden_gain or plausible:
                self.where, self.hidden_gain = secant.point.x, hidden_gain
        elif fabs(secant.rise) > resolution:
            self.where, self.hidden_gain = None, 0

    cdef bint rejected(
        self, x, double change, double slope, double resolution, double extent
    ) noexcept:
        """Whether shortening the step has stopped helping."""
        if self.diagnosed or not (slope < 0 and resolution < change - slope < INFINITY):
            return False
        cdef double before = self.excess
        self.excess = 1 - change / slope
        if self.excess < FUTILE * before:
            self.futile = 0
            return False
        self.where, self.hidden_gain = x, INFINITY
        cdef bint small = change <= LOUDEST * extent
        # A large excess that grows is likely a plateau: noise is small, and an error steady.
        self.futile = self.futile + 1 if small or FUTILE * self.excess < before else 0
        return self.futile >= FUTILE_REJECTIONS


cdef inline bint is_vertex(Point point) noexcept:
    return point.optimality == 0 and memchr(point.frees, 1, point.n) == NULL

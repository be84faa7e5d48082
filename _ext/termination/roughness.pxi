# Evidence of a kink: a gradient that jumps as far while the step shrinks. A step is rough if
# f is far from quadratic along it, which a smooth f never is along a short one.

cdef double SHORT_STEP = 1e-2  # relative to each variable
cdef double ROUGH = 0.05  # the misfit to a quadratic; a kink's is anything up to 1
cdef double FADED = 0.1  # a jump that has fallen to this much of the first was no kink's
# How far the step must shrink to call for a check in mid-run, and to need no check at all.
cdef double SUSPECT = 100, CERTAIN = 1e5


@cython.final
cdef class Roughness:
    """Follows a series of short, rough steps."""

    cdef tuple latest  # the ends of the latest one, until it has been checked
    cdef double first_length, first_jump
    cdef double shrinking  # of the latest step, since the first
    cdef double checked  # the same, at the latest check

    def is_certain(self, Point point not None):
        return self.shrinking >= CERTAIN and self.persists(point)

    def take_step(self, Point point not None):
        """The ends of the latest rough step, if it is unchecked and still matters here."""
        latest, self.latest, self.checked = self.latest, None, self.shrinking
        return latest if self.persists(point) else None

    cdef note(self, Objective objective, Secant secant, Tolerances tolerances):
        cdef double defect = fabs(secant.rise - secant.estimate)
        if not 2 * defect > ROUGH * fabs(secant.curvature):
            return
        if defect <= objective.noise.resolution(secant.point):
            return
        cdef double length = secant.relative_length(objective.box, objective.typical)
        if length > SHORT_STEP:
            return
        cdef double jump = largest_change(secant)
        if not self.first_jump * FADED < jump < self.first_jump / FADED:
            if defect <= tolerances.gain(secant.point):  # perhaps the error of differences
                return
            self.first_length, self.first_jump, self.checked = length, jump, 1
        self.first_length = max(self.first_length, length)
        self.latest, self.shrinking = (secant.point.x, secant.trial.x), self.first_length / length

    cdef bint is_alarming(self) noexcept:
        return self.latest is not None and self.shrinking > SUSPECT * self.checked

    cdef bint persists(self, Point point) noexcept:
        """On one side of a kink, at least, the gradient is never small beside its jump."""
        cdef double steepest = 0
        cdef Py_ssize_t i
        for i in range(point.n if self.first_jump else 0):
            steepest = max(steepest, fabs(point.gs[i]) * point.frees[i])
        return steepest > FADED * FADED * FADED * self.first_jump


cdef double largest_change(Secant secant) noexcept:
    cdef Ends ends = secant.ends(0)
    cdef double top = 0
    cdef Py_ssize_t i
    for i in range(secant.point.n):
        top = max(top, fabs(change_at(ends, i)))
    return top

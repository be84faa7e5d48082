# Evidence of a kink: a gradient that jumps as far while the step shrinks. A step is rough if
# f is far from quadratic along it, which a smooth f never is along a short one.

cdef double SHORT_STEP = 1e-2  # relative to each variable
cdef double ROUGH = 0.05  # the misfit to a quadratic; a kink's is anything up to 1
# The least jump in the slope that counts, over a variable's size and in tolerances. Errors in
# the gradient make smaller ones, and little is lost by ignoring so slight a kink.
cdef double SHARP = 1e5
cdef double FADED = 1e-3  # of the jump: a gradient this small has left the kink behind
# How far the step must shrink to call for a check at the end of a run, to call for one in
# mid-run, and to need no check at all.
cdef double NOTABLE = 10, SUSPECT = 100, CERTAIN = 1e5


@cython.final
cdef class Roughness:
    """Follows the short, rough steps of a run."""

    cdef tuple latest  # the ends of the latest one, until it has been checked
    cdef double jump  # in the gradient, over that step
    cdef double first_length, first_jump  # of the one with the least jump for its length
    cdef double shrinking  # the most since that one, less any fall in the jump
    cdef double checked  # the same, at the latest check

    def is_certain(self, Point point not None):
        return self.shrinking >= CERTAIN and self.persists(point)

    def take_step(self, Point point not None):
        """The ends of the latest rough step, if it is unchecked and still matters here."""
        latest = self.latest if self.is_notable(point) else None
        self.latest, self.checked = None, self.shrinking
        return latest

    cdef bint is_notable(self, Point point) noexcept:
        return self.latest is not None and self.shrinking >= NOTABLE and self.persists(point)

    cdef note(self, Objective objective, Secant secant, Tolerances tolerances):
        cdef double defect = fabs(secant.rise - secant.estimate), bend = fabs(secant.curvature)
        if not (2 * defect > ROUGH * bend and defect > objective.noise.resolution(secant.point)):
            return
        cdef double length = secant.relative_length(objective.box, objective.typical)
        if length > SHORT_STEP or bend <= SHARP * tolerances.gain(secant.point) * length:
            return
        self.latest, self.jump = (secant.point.x, secant.trial.x), largest_change(secant)
        if not self.jump * self.first_length > self.first_jump * length:
            self.first_length, self.first_jump = length, self.jump
        self.shrinking = max(self.shrinking,
                             self.first_length / length * min(self.jump / self.first_jump, 1))

    cdef bint is_alarming(self, Point point) noexcept:
        return self.shrinking > SUSPECT * max(self.checked, 1) and self.is_notable(point)

    cdef bint persists(self, Point point) noexcept:
        cdef Py_ssize_t i
        for i in range(point.n):
            if point.frees[i] and fabs(point.gs[i]) > FADED * self.jump:
                return True
        return False


cdef double largest_change(Secant secant) noexcept:
    cdef Ends ends = secant.ends(0)
    cdef double top = 0
    cdef Py_ssize_t i
    for i in range(secant.point.n):
        top = max(top, fabs(change_at(ends, i)))
    return top

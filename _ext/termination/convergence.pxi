# The convergence tests, which cost no evaluation. Each returns a Trigger or None.

cdef double FLAT_ENOUGH = 0.9  # Wolfe's condition: a step that keeps more of its slope was short
cdef double SMALL_GAIN = 2e-9  # of f's size; about L-BFGS-B's default ftol
cdef double SMALL_GRADIENT = 1e-5  # L-BFGS-B's default gtol
cdef double SMALL_MOVE = 1e-4  # relative to each variable: f says little about the minor ones
cdef double NEAR = 1e3  # times a small gain: from here on, steps show the curvature at the end
# In tolerances: the most that a short gradient promises. The gain that is left goes with the
# square of the gradient, so this is the reciprocal of the tolerance's square root.
cdef double SHORT = WRONG_GAIN ** -0.5
SHORT_GRADIENT = SHORT
LBFGSB_GTOL, LBFGSB_FTOL = SMALL_GRADIENT, SMALL_GAIN
SETTLED_MOVE = SMALL_MOVE


@cython.final
cdef class ConvergenceTests:
    """`gtol` and `ftol` are the user's, or None."""

    cdef Objective objective
    cdef Tolerances tolerances
    cdef readonly double gtol, ftol
    cdef readonly bint by_default  # whether the default tests apply
    cdef bint has_ftol
    cdef Curvatures curvatures  # from the latest steps, if those gained little

    def __init__(self, Objective objective not None, Tolerances tolerances not None, gtol, ftol):
        self.objective, self.tolerances = objective, tolerances
        self.gtol, self.ftol = gtol or 0.0, ftol or 0.0
        self.by_default, self.has_ftol = gtol is None, ftol is not None

    cpdef bint meets_gtol(self, Point point) noexcept:
        return point.optimality <= self.gtol

    cpdef at_point(self, Point point):
        if self.meets_gtol(point):
            return Trigger.GTOL
        if self.objective.differences is not None and self.objective.differences.vanishes(point):
            return Trigger.LOST_GRADIENT
        return None

    cdef after_step(self, Secant secant, double gain, bint cut_short, double resolution):
        """A step that was cut short, or that left f as steep, is no sign of convergence."""
        cdef Point point = secant.trial
        if gain <= NEAR * SMALL_GAIN * fabs(point.f) and secant.curvature > resolution:
            self.tolerances.note_bend(secant.curvature / self.move(secant) ** 2)
        if self.tolerances.is_unbounded(point):
            return Trigger.UNBOUNDED
        trigger = self.at_point(point)
        if trigger is not None:
            return trigger
        cdef bint whole = not cut_short and secant.new_slope >= FLAT_ENOUGH * secant.slope
        if whole and self.ftol and gain <= self.ftol * max(fabs(secant.point.f), fabs(point.f), 1):
            return Trigger.FTOL
        cdef bint settled = self.has_settled(secant, gain) and whole
        if not self.by_default:
            return None
        # With only ftol given, the run goes at least as far as L-BFGS-B's.
        if settled and (not self.has_ftol or point.optimality <= SMALL_GRADIENT):
            return Trigger.SMALL_GAIN
        return Trigger.SMALL_GRADIENT if self.has_small_gradient(secant) else None

    cdef after_rejection(self, Point point, Trial trial, bint whole):
        """A step may promise so little that slight noise in f hides its gain."""
        cdef double at_stake = max(fabs(trial.change), -trial.slope)
        cdef double tolerance = self.tolerances.gain(point)
        if whole and self.ftol and at_stake <= self.ftol * max(fabs(point.f), 1):
            return Trigger.FTOL
        if not self.by_default or self.has_ftol or at_stake > tolerance:
            return None
        return Trigger.SMALL_GAIN if is_short(self.objective, point, tolerance) else None

    cdef bint has_settled(self, Secant secant, double gain) except -1:
        cdef Point point = secant.trial
        cdef double small = SMALL_GAIN * self.tolerances.size(point)
        cdef double zero = self.tolerances.zero(point)
        if fabs(point.f) <= zero:
            small = NEAR * zero
        if gain > NEAR * small:
            self.curvatures = None
            return False
        self.note_curvatures(secant)
        return gain <= small and self.move(secant) <= SMALL_MOVE

    cdef bint has_small_gradient(self, Secant secant) except -1:
        """L-BFGS-B's test, where it is right: the gradient is small in any units too."""
        cdef Point point = secant.trial
        if point.optimality > SMALL_GRADIENT:
            return False
        # Where the minimum is zero, it is the progress that shows the units of f. If they are
        # small it is discounted, so that the answer is as accurate as in units near 1.
        cdef double f = fabs(point.f), progress = self.tolerances.progress(point)
        cdef double size = max(f, min(progress, 1) ** 2 / 10)
        if first_order_gain(self.objective, point) > SMALL_GRADIENT * size:
            return False
        self.note_curvatures(secant)
        return not self.curvatures.exceed(point, max(
            SMALL_GRADIENT * self.tolerances.size(point), SUSPICIOUS * self.tolerances.gain(point)))

    cdef double move(self, Secant secant) except -1:
        return secant.relative_length(self.objective.box, self.objective.typical)

    cdef note_curvatures(self, Secant secant):
        self.curvatures_so_far().add(secant)

    cdef Curvatures curvatures_so_far(self):
        if self.curvatures is None:
            self.curvatures = Curvatures(self.objective)
        self.curvatures.add_differences()
        return self.curvatures

    def take_curvatures(self):
        """What the latest steps have shown of the curvature; then start over."""
        curvatures, self.curvatures = self.curvatures_so_far(), None
        return curvatures


cpdef bint is_short(Objective objective, Point point, double tolerance) except -1:
    """Whether the gradient is as small as it is where a smooth f is within tolerance."""
    return first_order_gain(objective, point) <= SHORT * tolerance


cpdef double first_order_gain(Objective objective, Point point) except -1:
    """What the gradient promises if each free variable moves by its own magnitude."""
    cdef const double* typical = readable(objective.typical, point.n)
    cdef double gain = 0
    cdef Py_ssize_t i
    for i in range(point.n):
        if point.frees[i]:
            gain += fabs(point.gs[i]) * objective.box.magnitude(i, point.xs[i], typical[i])
    return gain

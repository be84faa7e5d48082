# The current point of a run. A method tells the monitor of each trial, and stops
# iterating when it is given a Trigger.

cdef enum:
    # Steps that f cannot resolve go on while the gradient improves by a tenth within this many
    # of them, plus a tenth of all steps so far. Differenced gradients see no further than f.
    PATIENCE = 20
    PATIENCE_WITH_DIFFERENCES = 2
    WALL_MEMORY = 3  # steps for which a run counts as being by the wall that it met
cdef double HIDDEN_GAIN = 10  # tolerances: a mismatch that hides less is not worth diagnosing
cdef double CREEPING = 1e5  # tolerances: by a wall, less than this is no progress


@cython.final
cdef class Monitor:
    """`observer(point, nit)`, unless it is None, is told of each iteration."""

    cdef public Point point
    cdef readonly Py_ssize_t nit
    cdef readonly Objective objective
    cdef readonly Tolerances tolerances
    cdef readonly ConvergenceTests tests
    cdef readonly Mismatch mismatch
    cdef readonly Roughness roughness
    cdef object observer
    cdef double maxiter, maxls
    cdef double lowest  # of f
    cdef Py_ssize_t rejections  # in a row
    cdef Py_ssize_t idle  # steps without progress, since f and the optimality were these:
    cdef double idle_f, idle_optimality
    cdef double wall_step  # when a trial last met a value that is not finite, or a stand-in

    def __init__(self, Objective objective not None, Point start not None, settings, observer,
                 double earlier_progress=0):
        self.objective, self.point, self.observer = objective, start, observer
        self.tolerances = Tolerances(objective.noise, start, earlier_progress)
        self.tests = ConvergenceTests(objective, self.tolerances, settings.gtol, settings.ftol)
        self.maxiter, self.maxls = settings.maxiter, settings.maxls
        self.lowest = self.idle_f = start.f
        self.mismatch, self.roughness, self.wall_step = Mismatch(), Roughness(), -INFINITY

    def resume(self, Point point not None):
        """Go on from this point, and forget the signs of trouble so far."""
        self.point, self.mismatch = point, Mismatch()
        self.idle = self.rejections = 0

    def trial(self, x, bint gradient_anyway, CompactBFGS model=None):
        """Evaluate f at x, and the gradient if f has not risen or it is wanted anyway.

        The secant is measured as the `model` needs it.
        """
        cdef Point point = self.point, end
        cdef double f = (yield value_request(x))
        cdef double change = f - point.f
        if not isfinite(change):
            return Trial(x, INFINITY, 0)
        # A differenced gradient is too dear to take at a point that will be rejected.
        gradient_anyway &= self.objective.differences is None
        if not gradient_anyway and change > self.objective.noise.resolution(point):
            return Trial(x, change, point.slope_to(x))
        if self.objective.differences is None:  # `point`, without the cost of a generator
            end = self.objective.new_point(x, f, (yield gradient_request(x)))
            self.objective.gradients += 1
        else:
            end = yield from self.objective.point(x, f)
        if not end.finite:
            return Trial(x, INFINITY, 0)
        cdef Secant secant = Secant(point, end) if model is None else model.secant(point, end)
        self.note(secant)
        return Trial(x, self.change(secant), secant.slope, secant)

    cpdef note(self, Secant secant):
        """Take in a step that has been measured, whether or not it will be accepted."""
        self.roughness.note(self.objective, secant, self.tolerances)

    cpdef double change(self, Secant secant) noexcept:
        """The change in f. Where f cannot resolve it, the slopes at both ends can."""
        cdef double resolution = self.objective.noise.resolution(secant.point)
        if fabs(secant.rise) > resolution or fabs(secant.estimate) > resolution:
            return secant.rise
        # The ceiling keeps a wrong gradient from creeping uphill.
        cdef double ceiling = min(self.lowest + resolution, self.tolerances.start_f)
        return secant.estimate if secant.trial.f <= ceiling else secant.rise

    cpdef accept(self, Secant secant, double change, bint cut_short):
        cdef double resolution = self.objective.noise.resolution(secant.point)
        self.point = secant.trial
        self.lowest = min(self.lowest, self.point.f)
        self.mismatch.accepted(secant, resolution)
        trigger = self.tests.after_step(secant, -change, cut_short, resolution)
        self.count(self.point)
        if trigger is None and self.has_stalled(resolution):
            return Trigger.STALL
        if trigger is None and self.roughness.is_alarming(self.point):
            return Trigger.ROUGH_STEPS
        return trigger or self.limit()

    cpdef reject(self, Trial trial, bint whole=False):
        """A trial is `whole` if it is the model's own minimiser."""
        cdef Point point = self.point
        trigger = self.tests.after_rejection(point, trial, whole and not self.rejections)
        if trigger is not None:
            return trigger
        cdef double extent = self.tolerances.extent(point)
        self.rejections += 1
        cdef bint futile = False
        if is_stand_in(trial.change, max(extent, -trial.slope)):
            self.wall_step = self.nit
        else:
            futile = self.mismatch.rejected(
                trial.x, trial.change, trial.slope, self.objective.noise.resolution(point), extent)
        if self.rejections < self.maxls:
            return Trigger.MISMATCH if futile else None
        # Rejections at the floor of f are not the limit's fault.
        if max(trial.change, -trial.slope) <= self.tolerances.gain(point):
            return Trigger.STALL
        return Trigger.MAXLS

    cpdef count(self, Point point):
        """Count an iteration that has reached this point."""
        self.nit += 1
        self.rejections = 0
        if self.observer is not None:
            self.observer(point, self.nit)

    cpdef limit(self):
        return Trigger.MAXITER if self.nit >= self.maxiter else None

    cpdef bint is_round_off(self, x, double length, Box box) except -1:
        """Whether, by the default tests, a move to x of this scaled length is too small to try."""
        cdef Point point = self.point
        if not self.tests.by_default or length * box.scales.entries[0] > X_ROUNDING * point.size:
            return False
        return np.all(np.abs(x - point.x) <= X_ROUNDING * self.objective.magnitudes(point))

    # The conditions under which the checks of `_termination.table` apply.

    cpdef bint has_mismatch(self) noexcept:
        return self.mismatch.hidden_gain > HIDDEN_GAIN * self.tolerances.gain(self.point)

    def suspects_kink(self):
        return self.has_mismatch() or self.roughness.is_notable(self.point)

    def has_long_gradient(self):
        return not is_short(self.objective, self.point, self.tolerances.gain(self.point))

    def may_gain(self):
        """Whether the curvatures seen so far leave any variable room for a gain."""
        notable = SUSPICIOUS * self.probe_tolerance()
        return self.tests.curvatures_so_far().exceed(self.point, notable)

    cpdef double probe_tolerance(self) noexcept:
        return max(self.tolerances.gain(self.point), self.tolerances.zero(self.point))

    cpdef bint is_by_wall(self) noexcept:
        return self.nit - self.wall_step <= WALL_MEMORY

    cpdef double least_progress(self) noexcept:
        """The least fall in f that is worth going on for."""
        return self.tolerances.gain(self.point) * (CREEPING if self.is_by_wall() else 1)

    cdef bint has_stalled(self, double resolution) noexcept:
        cdef Point point = self.point
        cdef double least = self.least_progress() if self.is_by_wall() else resolution
        if point.f < self.idle_f - least or point.optimality < 0.9 * self.idle_optimality:
            self.idle, self.idle_f, self.idle_optimality = 0, point.f, point.optimality
            return False
        self.idle += 1
        if self.objective.exact:
            return self.idle > PATIENCE + self.nit // 10
        return self.idle > PATIENCE_WITH_DIFFERENCES

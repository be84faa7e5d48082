# The ASTRAL iteration (Xu and Burke, section 2).

@cython.final
cdef class TrustRegion:
    """`preparation(monitor, box)`, unless it is None, is a generator that runs before each
    step. It may return a Secant, which is then taken as the step.
    """

    cdef QuasiNewton model
    cdef Radius radius
    cdef Approach approach
    cdef object preparation
    cdef Box box
    cdef double warm_radius

    def __init__(self, QuasiNewton model not None, Radius radius not None, preparation=None,
                 double warm_radius=NAN):
        """A `warm_radius` says that the model comes from an earlier run, and is to be kept."""
        self.model, self.radius = model, radius
        self.approach = Approach(model.adaptive and isnan(warm_radius))
        self.preparation, self.warm_radius = preparation, warm_radius

    def restart(self, Point point not None, Scaling scaling not None, bint afresh):
        """With a new model, the next trial is a scaled gradient-projection step."""
        self.box = scaling.box
        self.radius.reset(scaling)
        if afresh and isnan(self.warm_radius):
            self.model.reset(self.box, scaling.first_curvature(point))
        if 0 < self.warm_radius < INFINITY:
            self.radius.value = self.warm_radius
        self.warm_radius = NAN

    def reach(self):
        """The trust region's largest half-width in the units of x; inf before it has one."""
        return INFINITY if self.box is None else self.radius.value * self.box.largest_scale()

    def iterate(self, Monitor monitor not None):
        """Take steps until the monitor has a Trigger, and return that."""
        cdef QuasiNewton model = self.model
        cdef Trial trial
        cdef Secant secant
        cdef double length, predicted, approach
        cdef bint cut_short
        trigger = None
        while trigger is None:
            trial = secant = x = None  # a large problem needs their storage again

            # Step 1: the gradient-projection restart, or whatever else precedes a step.
            if self.preparation is not None:
                secant = yield from self.preparation(monitor, self.box)
            if secant is not None:
                model.learn(secant, secant.rise, secant.slope, True)
                trigger = monitor.accept(secant, secant.rise, True)
                continue

            # Step 2: minimise the model over the free variables, within the box and the radius.
            approach = self.approach.fraction
            x, length, predicted = model.step(self.box, monitor.point, self.radius.value, approach)
            cut_short = length >= CUT * self.radius.value or approach < 1
            if not (0 < length < INFINITY and -INFINITY < predicted < 0):
                return Trigger.STALL
            if self.approach.holds_back(self.box, monitor.point, x):
                continue
            if monitor.is_round_off(x, length, self.box):
                return Trigger.STALL if cut_short else Trigger.SMALL_GAIN
            trial = yield from monitor.trial(x, model.adaptive, model.matrix)

            # Steps 3 and 4: update the model, the radius and the point.
            if is_acceptable(trial, predicted):
                self.learn(monitor.objective, trial, length, predicted)
                trigger = monitor.accept(trial.secant, trial.change, cut_short)
            else:
                trigger = yield from self.recover(monitor, trial, length, predicted, cut_short)
            trial.secant = None  # the generator's machinery holds the trial until the next request
        return trigger

    cdef learn(self, Objective objective, Trial trial, double length, double predicted):
        if objective.differences is None or objective.differences.resolves(trial.secant):
            self.model.learn(trial.secant, trial.change, predicted, True)
        self.radius.accepted(length, trial.change / predicted)
        self.approach.accepted()

    def recover(self, Monitor monitor, Trial trial, double length, double predicted,
                bint cut_short):
        """After a poor trial, try the valley's floor; failing that, shorten the next step."""
        cdef QuasiNewton model = self.model
        cdef Trial floor
        if trial.secant is not None and model.adaptive:
            x = valley_floor(self.box, trial, length, predicted, model.matrix.diagonal)
            floor = None if x is None else (yield from monitor.trial(x, False))
            if floor is not None and is_acceptable(floor, predicted):
                self.learn(monitor.objective, floor, length, predicted)
                # The way down the side shows where the valley's stiff direction has turned to.
                model.learn(model.matrix.secant(trial.secant.trial, floor.secant.trial),
                            floor.change - trial.change, predicted - trial.change, True)
                return monitor.accept(floor.secant, floor.change, True)
            model.learn(trial.secant, trial.change, predicted, False)
        if not self.approach.explains(self.box, monitor.point, trial):
            self.radius.rejected(length, trial)
        return monitor.reject(trial, not cut_short)


cdef inline bint is_acceptable(Trial trial, double predicted) noexcept:
    return trial.secant is not None and trial.change < ACCEPTABLE * predicted

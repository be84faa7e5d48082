# One run of a box method: iterate until a trigger, examine it, and end or go on.

@cython.final
cdef class Resume:
    """Go on from `point`, whose gradient may have been refined.

    `afresh` drops the model. `lengths` are new scales, in which the first step has length 1.
    """

    cdef readonly Point point
    cdef readonly bint afresh
    cdef readonly object lengths

    def __init__(self, Point point not None, bint afresh=False, lengths=None):
        self.point, self.afresh, self.lengths = point, afresh, lengths


@cython.final
cdef class Run:
    """A method has `restart(point, scaling, afresh)` and the generator `iterate(monitor)`.

    `termination` examines its triggers. `observer(point, nit)`, unless it is None, is told of
    the start and of each iteration.
    """

    cdef Start start
    cdef object criteria, termination, observer
    cdef double earlier_progress
    cdef Monitor monitor

    def __init__(self, Start start not None, criteria, termination, observer,
                 double earlier_progress):
        self.start, self.criteria, self.termination = start, criteria, termination
        self.observer, self.earlier_progress = observer, earlier_progress

    @property
    def point(self):
        return self.start.known() if self.monitor is None else self.monitor.point

    @property
    def nit(self):
        return 0 if self.monitor is None else self.monitor.nit

    @property
    def progress(self):
        """How far f has fallen, in this run and in any that it resumes."""
        if self.monitor is None:
            return self.earlier_progress
        return self.monitor.tolerances.progress(self.monitor.point)

    def solve(self, method, after_failure=None):
        """The whole run, as a solver. `after_failure(monitor)` may make some last requests."""
        try:
            status = yield from self.iterate(method)
            if status.code == 0:
                # Programs read the model that f last set up, in place of result.x.
                yield Revisit(self.monitor.point.x)
        except Stop as stop:
            status = stop.status
        if status.code != 0 and after_failure is not None and self.monitor is not None:
            yield from after_failure(self.monitor)
        return status

    def iterate(self, method):
        # At a solution, forward differences are lost in the noise and need no refining.
        cdef Monitor monitor = Monitor(self.start.objective, (yield from self.start.evaluate(True)),
                                       self.criteria, self.observer, self.earlier_progress)
        self.monitor = monitor
        trigger = yield from self.examine_start()
        cdef Scaling scaling = self.start.scaling(monitor.point)
        method.restart(monitor.point, scaling, True)
        while True:
            while trigger is None:
                trigger = monitor.limit() or (yield from method.iterate(monitor))
            outcome, trigger = (yield from self.termination.examine(trigger, monitor)), None
            if type(outcome) is Resume:
                monitor.resume(outcome.point)
                trigger = monitor.tests.at_point(outcome.point)
                if outcome.lengths is not None:
                    scaling = Scaling(scaling.box.rescaled(outcome.lengths), 1.0)
                method.restart(outcome.point, scaling, outcome.afresh)
            elif type(outcome) is Secant:  # a check has found a step down
                if monitor.limit():
                    return Status.MAXITER
                monitor.resume(outcome.point)
                trigger = monitor.accept(outcome, outcome.rise, True)
                scaling = self.start.scaling(outcome.trial)
                method.restart(outcome.trial, scaling, True)
            elif outcome is not None:
                return outcome

    def examine_start(self):
        cdef Monitor monitor = self.monitor
        cdef Objective objective = monitor.objective
        cdef Point point = monitor.point
        if not point.optimality and not objective.box.widest():
            raise Stop(Status.ALL_FIXED)
        if self.observer is not None:
            self.observer(point, 0)
        if self.termination.first_trigger is not None:
            return self.termination.first_trigger
        trigger = monitor.tests.at_point(point) if point.optimality else None
        if trigger is None and monitor.limit() is None:
            if point.optimality and monitor.tests.by_default and may_be_solved(objective, point):
                trigger = yield from self.termination.check_solved(monitor)
            elif not (point.optimality or objective.exact or point.g.any()):
                trigger = yield from self.termination.check_level(monitor)
        if trigger is None:
            if objective.differences is not None:
                monitor.point = point = yield from objective.refined(point)
            trigger = monitor.tests.at_point(point)
        if trigger is not None and not is_vertex(point):
            if trigger is Trigger.LOST_GRADIENT or not point.optimality:
                return Trigger.ZERO_GRADIENT
        return trigger

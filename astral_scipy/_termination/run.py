"""One run of a method: iterate until a trigger, examine it, and end or go on."""

from typing import Any

from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._requests import Revisit
from astral_scipy._status import Criteria, Status, Stop, Trigger
from astral_scipy._termination.checks import Resume
from astral_scipy._termination.monitor import Monitor
from astral_scipy._termination.start import Start
from astral_scipy._termination.table import Termination
from astral_scipy._types import Asking, Function


class Run:
    """A method has its latest `pairs`, `restart(point, scaling, afresh)`, the generator
    `iterate(monitor)`, and `follow(secant, scaling)` for a step that a check has found.

    `termination` examines its triggers. `observer(point, nit)`, unless it is None, is told of
    the start and of each iteration.
    """

    def __init__(
        self,
        start: Start,
        criteria: Criteria,
        termination: Termination,
        observer: Function | None,
        earlier_progress: float,
    ) -> None:
        self.start, self.criteria, self.termination = start, criteria, termination
        self.observer, self.earlier_progress = observer, earlier_progress
        self.monitor: Monitor | None = None

    @property
    def point(self) -> Point:
        return self.start.known() if self.monitor is None else self.monitor.point

    @property
    def nit(self) -> int:
        return 0 if self.monitor is None else self.monitor.nit

    @property
    def progress(self) -> float:
        """How far f has fallen, in this run and in any that it resumes."""
        if self.monitor is None:
            return self.earlier_progress
        return self.monitor.tolerances.progress(self.monitor.point)

    def solve(self, method: Any, after_failure: Function | None = None) -> Asking[Status]:
        """The whole run, as a solver. `after_failure(monitor)` may make some last requests."""
        try:
            status = yield from self.iterate(method)
            if status.code == 0:
                # Programs read the model that f last set up, in place of result.x.
                yield Revisit(self.point.x)
        except Stop as stop:
            status = stop.status
        if status.code != 0 and after_failure is not None and self.monitor is not None:
            yield from after_failure(self.monitor)
        return status

    def iterate(self, method: Any) -> Asking[Status]:
        # At a solution, forward differences are lost in the noise and need no refining.
        point: Point = yield from self.start.evaluate(True)
        monitor: Monitor = Monitor(
            self.start.objective,
            point,
            self.criteria,
            self.observer,
            method.pairs,
            self.earlier_progress,
        )
        self.monitor = monitor
        del point
        trigger = yield from self.examine_start(monitor)
        scaling = self.start.scaling(monitor.point)
        method.restart(monitor.point, scaling, True)
        while True:
            while trigger is None:
                trigger = monitor.limit() or (yield from method.iterate(monitor))
            outcome, trigger = (yield from self.termination.examine(trigger, monitor)), None
            if isinstance(outcome, Resume):
                monitor.resume(outcome.point)
                trigger = monitor.tests.at_point(outcome.point)
                scaling = self.start.scaling(outcome.point)
                method.restart(outcome.point, scaling, outcome.afresh)
            elif isinstance(outcome, Secant):  # a check has found a step down
                if monitor.limit():
                    return Status.MAXITER
                monitor.resume(outcome.point)
                scaling = self.start.scaling(outcome.trial)
                method.follow(outcome, scaling)
                trigger = monitor.accept(outcome, outcome.rise, True)
            elif outcome is not None:
                return outcome

    def examine_start(self, monitor: Monitor) -> Asking[Trigger | None]:
        objective, point = monitor.objective, monitor.point
        if not point.optimality and not objective.box.widest():
            raise Stop(Status.ALL_FIXED)
        if self.observer is not None:
            self.observer(point, 0)
        if self.termination.first_trigger is not None:
            return self.termination.first_trigger
        trigger = yield from self.termination.check_start(monitor)
        if trigger is None:
            if objective.differences is not None:
                monitor.point = point = yield from objective.refined(point)
            trigger = monitor.tests.at_point(point)
        is_zero = trigger is Trigger.LOST_GRADIENT or not point.optimality
        if trigger is not None and is_zero and not point.is_vertex():
            return Trigger.ZERO_GRADIENT
        return trigger

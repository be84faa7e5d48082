"""One run of a box method: iterate until a trigger, examine it, and end or go on."""

from collections.abc import Callable
from typing import Protocol

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._kernels import Monitor, Point, Revisit, Scaling, Secant
from astral_scipy._status import Criteria, Status, Stop, Trigger
from astral_scipy._termination.checks import Checks, Resume
from astral_scipy._termination.start import Start, check_solved, may_be_solved
from astral_scipy._termination.table import examine
from astral_scipy._types import Asking, Function


class Method(Protocol):
    def restart(self, point: Point, scaling: Scaling, afresh: bool) -> None:
        """Get ready to step from this point, with a new model if `afresh`."""

    def iterate(self, monitor: Monitor) -> Asking[Trigger | None]:
        """Try for one step or more, and tell the monitor of each trial."""


class Run:
    """`observer(point, nit)` is told of the start and of each iteration."""

    def __init__(
        self,
        start: Start,
        criteria: Criteria,
        observer: Function | None,
        hessian: Hessian | None,
        earlier_progress: float,
    ) -> None:
        self._start, self._criteria, self._observer = start, criteria, observer
        self._hessian, self._earlier_progress = hessian, earlier_progress
        self._monitor: Monitor | None = None

    @property
    def point(self) -> Point:
        return self._monitor.point if self._monitor else self._start.known()

    @property
    def nit(self) -> int:
        return self._monitor.nit if self._monitor else 0

    @property
    def progress(self) -> float:
        """How far f has fallen, in this run and in any that it resumes."""
        monitor = self._monitor
        return monitor.tolerances.progress(monitor.point) if monitor else self._earlier_progress

    def solve(
        self, method: Method, after_failure: Callable[[Monitor], Asking[None]] | None = None
    ) -> Asking[Status]:
        try:
            status = yield from self._iterate(method)
            if status.code == 0:
                # Programs read the model that f last set up, in place of result.x.
                yield Revisit(self.point.x)
        except Stop as stop:
            status = stop.status
        if status.code != 0 and after_failure and self._monitor:
            yield from after_failure(self._monitor)
        return status

    def _iterate(self, method: Method) -> Asking[Status]:
        monitor, trigger = yield from self._begin()
        checks, scaling = Checks(monitor, self._hessian), self._start.scaling(monitor.point)
        method.restart(monitor.point, scaling, True)
        while True:
            while trigger is None:
                trigger = monitor.limit() or (yield from method.iterate(monitor))
            outcome = yield from examine(trigger, checks)
            trigger = None
            if isinstance(outcome, Status):
                return outcome
            if isinstance(outcome, Resume):
                monitor.resume(outcome.point)
                trigger = monitor.tests.at_point(outcome.point)
                if outcome.lengths is not None:
                    scaling = Scaling(scaling.box.rescaled(outcome.lengths), 1.0)
                method.restart(outcome.point, scaling, outcome.afresh)
            elif isinstance(outcome, Secant):
                if monitor.limit():
                    return Status.MAXITER
                monitor.resume(outcome.point)
                trigger = monitor.accept(outcome, outcome.rise, cut_short=True)
                scaling = self._start.scaling(outcome.trial)
                method.restart(outcome.trial, scaling, True)

    def _begin(self) -> Asking[tuple[Monitor, Trigger | None]]:
        objective = self._start.objective
        # At a solution, forward differences are lost in the noise and need no refining.
        point = yield from self._start.evaluate(rough=True)
        self._monitor = monitor = Monitor(
            objective, point, self._criteria, self._observer, self._earlier_progress
        )
        if not point.optimality and not objective.box.widest():
            raise Stop(Status.ALL_FIXED)
        if self._observer:
            self._observer(point, 0)
        trigger = monitor.tests.at_point(point) if point.optimality else None
        by_default = self._criteria.gtol is None and self._criteria.maxiter
        if by_default and point.optimality and not trigger and may_be_solved(objective, point):
            trigger = yield from check_solved(objective, point)
        if trigger is None:
            monitor.point = point = yield from objective.refined(point)
            trigger = monitor.tests.at_point(point)
        vanishes = trigger is Trigger.LOST_GRADIENT or not point.optimality
        return monitor, Trigger.ZERO_GRADIENT if vanishes and point.free.any() else trigger

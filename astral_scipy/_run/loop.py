"""One run of a method: iterate until a trigger, look it up in the table, and end or go on."""

from typing import Any

from astral_scipy._convergence.verify import Verification
from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.postconditions import best_point
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._nonsmooth.bfgs import KinkMemory, NonsmoothBFGS
from astral_scipy._requests import Revisit
from astral_scipy._run.monitor import Monitor
from astral_scipy._run.start import Start
from astral_scipy._run.table import TABLE, Table
from astral_scipy._status import Criteria, Status, Stop, Trigger
from astral_scipy._types import Array, Asking, Function, Indices


class Run:
    """The loop that all methods share.

    A method has the generator `iterate(monitor)`, which returns a Trigger or None. A method for a
    smooth f also has its latest `pairs`, `restart(point, scaling, afresh)`, and
    `follow(secant, scaling)` for a step that a check has found.

    `observer(point, nit)`, unless it is None, is told of the start and of each iteration. A warm
    start passes on the `earlier_progress` and, if its run had met a kink, the `kink_memory`.
    """

    def __init__(
        self,
        start: Start,
        evaluator: Evaluator,
        criteria: Criteria,
        observer: Function | None,
        earlier_progress: float = 0.0,
        kink_memory: KinkMemory | None = None,
    ) -> None:
        self.start, self.evaluator, self.criteria, self.observer = (
            start,
            evaluator,
            criteria,
            observer,
        )
        self.earlier_progress, self.kink_memory = earlier_progress, kink_memory
        self.state: IterationState | None = None
        self.verification: Verification | None = None
        self.has_converged = False

    @property
    def point(self) -> Point:
        """The point that a result reports, if the run were to end now."""
        if self.state is None:
            return self.start.known()
        return self.state.point if self.has_converged else best_point(self.state)

    @property
    def nit(self) -> int:
        return 0 if self.state is None else self.state.nit

    @property
    def progress(self) -> float:
        """How far f has fallen, in this run and in any that it resumes."""
        if self.state is None:
            return self.earlier_progress
        return self.state.tolerances.progress(self.state.point)

    def conjugate_basis(self, variables: Indices) -> Array | None:
        """Return what the verification has measured of the Hessian on these variables, if any."""
        return None if self.verification is None else self.verification.conjugate_basis(variables)

    def solve(
        self,
        method: Any,
        table: Table = TABLE,
        kink_method: Function | None = None,
        after_failure: Function | None = None,
    ) -> Asking[Status]:
        """Make the requests of the whole run.

        At a kink the run changes to `kink_method(state)`, or by default to nonsmooth BFGS. If the
        run fails, `after_failure(state)` may make some last requests.
        """
        try:
            status = yield from self.iterate(method, table, kink_method)
            if status.code == 0:
                self.has_converged = True
                # Some programs read the model that f last set up, in place of result.x.
                yield Revisit(self.point.x)
        except Stop as stop:
            status = stop.status
        if status.code != 0 and after_failure is not None and self.state is not None:
            yield from after_failure(self.state)
        return status

    def iterate(self, method: Any, table: Table, kink_method: Function | None) -> Asking[Status]:
        monitor: Monitor = yield from self.begin(method)
        state = monitor.state
        found: Finding = Trigger.KINK
        if self.kink_memory is None:
            found = yield from examine(table, Trigger.START, monitor)
        method.restart(state.point, self.start.scaling(state.point), True)
        while not isinstance(found, Status):
            if found is None:
                found = state.limit() or (yield from method.iterate(monitor))
            elif found is Trigger.KINK:
                method, found = (kink_method or self.nonsmooth_bfgs)(state), None
            elif isinstance(found, Trigger):
                found = yield from examine(table, found, monitor)
            elif isinstance(found, Resume):
                monitor.resume(found.point)
                method.restart(found.point, self.start.scaling(found.point), found.afresh)
                found = monitor.tests.at_point()
            else:
                found = state.limit() or self.follow(method, monitor, found)
        return found

    def begin(self, method: Any) -> Asking[Monitor]:
        objective = self.start.objective
        point: Point = yield from self.start.evaluate()
        self.state = IterationState(
            objective,
            self.evaluator,
            point,
            self.criteria,
            self.observer,
            method.pairs,
            self.earlier_progress,
        )
        if not point.optimality and not objective.box.widest():
            raise Stop(Status.ALL_FIXED)
        if self.observer is not None:
            self.observer(point, 0)
        monitor: Monitor = Monitor(self.state)
        self.verification = monitor.verification
        return monitor

    def follow(self, method: Any, monitor: Monitor, step: Secant) -> Trigger | None:
        """Take a step down that a check has found."""
        monitor.resume(step.point)
        method.follow(step, self.start.scaling(step.trial))
        return monitor.accept(step, step.actual_change, True)

    def nonsmooth_bfgs(self, state: IterationState) -> NonsmoothBFGS:
        self.kink_memory = self.kink_memory or KinkMemory()
        return NonsmoothBFGS(state, self.kink_memory)


def examine(table: Table, trigger: Trigger, monitor: Monitor) -> Asking[Finding]:
    """Return the first finding of the trigger's checks or, failing that, its status."""
    state, (checks, status) = monitor.state, table[trigger]
    finding: Finding = None
    for run, applies in checks:
        if applies is None or applies(monitor):
            calls = state.evaluator.nfev
            finding = yield from run(monitor)
            state.budget.charge(state.evaluator.nfev - calls)
            if finding is not None:
                return finding
    return status

"""The nonsmooth phase, which takes over from any method once a kink is found."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Value
from astral_scipy._status import Status
from astral_scipy._termination.kinks.hull import LOOSER, hull_is_stationary
from astral_scipy._termination.kinks.models import LARGEST_FULL, FullModel, LimitedModel, Model
from astral_scipy._termination.kinks.search import (
    differentiable_point,
    shorten_differences,
    sidestep,
    weak_wolfe_search,
)
from astral_scipy._termination.kinks.valley import Valley
from astral_scipy._termination.monitor import Monitor
from astral_scipy._types import Array, Asking

# A step is quiet until f has fallen by a tolerance, and after enough of them f has stopped
# falling. A full model may first need some for each variable, to learn where the kinks are.
QUIET_STEPS, QUIET_PER_VARIABLE, QUIET_IF_LIMITED = 10, 3, 100
QUIET_WORK = 4e7  # quiet steps times n^2, so that their time levels off as n grows
LENGTHENING = 4.0  # a search starts at this many times the last one's share of its step
VALLEY_GAIN = 1e4  # tolerances, a hundredth of f, that the first step in a valley's metric promises
RESTART_GAIN = 10.0  # tolerances, which a new model must gain to earn another
CHEAP_BUNDLE = 30  # gradients, whose hull test takes about as long as one iteration
FAILED_SEARCHES = 4  # without a fall in between


@dataclass
class Memory:
    """What a warm start needs to go on with the phase; `factor` is empty for a large problem."""

    factor: Array | None = None
    quiet: int = 0
    gain: float = 0.0  # in the quiet steps

    def suits(self, n: int) -> bool:
        shape = (n, n) if n <= LARGEST_FULL else (0, 0)
        return (
            self.factor is not None
            and self.factor.shape == shape
            and bool(np.isfinite(self.factor).all())
        )


class NonsmoothPhase:
    def __init__(self, monitor: Monitor, memory: Memory) -> None:
        self._monitor, self._objective, self._memory = monitor, monitor.objective, memory
        box = self._objective.box
        self._is_full = box.n <= LARGEST_FULL
        self._model: Model = FullModel(box, memory.factor) if self._is_full else LimitedModel(box)
        self._bundle: deque[Point] = deque(maxlen=2 * box.n + QUIET_STEPS if self._is_full else 0)
        affordable = max(int(QUIET_WORK / box.n**2), QUIET_IF_LIMITED)
        self._full_patience = QUIET_STEPS + QUIET_PER_VARIABLE * box.n
        self._patience = min(self._full_patience, affordable)
        # A full model may be quiet until it has met every kink, and only then start to gain.
        self._explored_at = monitor.nit + self._full_patience * self._is_full
        # A new model's first steps may be quiet only because it has yet to learn the kinks.
        learning = min(self._patience, QUIET_IF_LIMITED) if memory.factor is None else 0
        self._learnt_at, self._tested_at = monitor.nit + learning, monitor.nit
        self._valley = Valley(self._objective)
        self._is_resumed = memory.factor is not None and self._is_full
        self._t = 1.0

    def solve(self) -> Asking[Status]:
        """Descend, and again from a new model while that gains; then say what is known."""
        monitor, valley = self._monitor, self._valley
        shorten_differences(monitor)
        is_new, earlier = not self._is_resumed, None
        if is_new:
            self._reset_model()
        while True:
            before, knew_valley = monitor.point.f, valley.metric is not None
            status = yield from self._descend()
            if status not in (None, Status.KINK):
                return status
            is_idle = is_new and before - monitor.point.f <= RESTART_GAIN * self._tolerance()
            yield from valley.search(monitor.point, self._tolerance())
            # In a valley, only a new model in its metric shows that nothing is left to gain.
            if valley.metric is None:
                is_done = is_idle or status is Status.KINK
            else:
                is_done = is_idle and knew_valley
            if is_done:
                return status or earlier or Status.KINK_UNVERIFIED
            self._restart()
            is_new, earlier = True, status

    def _restart(self) -> None:
        self._reset_model()
        self._memory.quiet, self._memory.gain = 0, 0.0

    def _reset_model(self) -> None:
        point, model, memory = self._monitor.point, self._model, self._memory
        model.reset(point, self._objective.magnitudes(point))
        if isinstance(model, FullModel):
            if self._valley.metric is not None:
                model.adopt(self._valley.metric * np.sqrt(VALLEY_GAIN * self._tolerance()))
            memory.factor = model.factor

    def _descend(self) -> Asking[Status | None]:
        """BFGS steps. None means that f has stopped falling."""
        monitor, memory, model = self._monitor, self._memory, self._model
        memory.factor = model.factor if isinstance(model, FullModel) else np.empty((0, 0))
        point, failures = monitor.point if self._objective.exact else None, 0
        while failures < FAILED_SEARCHES and not self._has_stopped():
            if monitor.limit():
                return Status.KINK_UNVERIFIED if self._seems_done() else Status.MAXITER
            step, point = None, point or (yield from self._sidestep(failures))
            if point is not None:
                self._bundle.append(point)
                if self._is_full:
                    self._valley.add(point.g)
                direction = model.direction(point)
                step = yield from weak_wolfe_search(self._objective, point, direction, self._t)
                if step and self._objective.exact:  # beside differences, a long search is cheap
                    self._t = min(1.0, LENGTHENING * step.slope / float(point.g @ direction))
            if step is None:
                point, failures, self._t = None, failures + 1, 1.0
                continue
            model.update(step)
            point = step.trial
            self._count(point)
            failures = failures if memory.quiet else 0
            if monitor.tolerances.is_unbounded(point):
                return Status.UNBOUNDED
            if point is monitor.point and monitor.tests.meets_gtol(point):
                return Status.GTOL
            is_due = self._valley.is_due() and not self._is_resumed
            if is_due and (yield from self._valley.search(point, self._tolerance())):
                self._restart()
            if self._is_verdict_due() and (status := self._verdict()):
                return status
        return self._verdict()

    def _has_stopped(self) -> bool:
        is_learning = self._monitor.nit < self._explored_at
        return self._memory.quiet >= (self._full_patience if is_learning else self._patience)

    def _is_verdict_due(self) -> bool:
        """The hull test of a large bundle is dear, so it waits until most of that is new."""
        quiet, since = self._memory.quiet, self._monitor.nit - self._tested_at
        return quiet > 0 and quiet % QUIET_STEPS == 0 and len(self._bundle) - since <= CHEAP_BUNDLE

    def _seems_done(self) -> bool:
        """Whether f has stopped falling, although the phase would have made sure."""
        return self._memory.quiet >= QUIET_STEPS and self._monitor.nit >= self._learnt_at

    def _sidestep(self, seed: int) -> Asking[Point | None]:
        """A point close by, where f is differentiable: exactly at a kink, no slope is true."""
        best, objective = self._monitor.point, self._objective
        x = sidestep(objective, best.x, seed + self._monitor.nit)
        return (yield from differentiable_point(objective, x, (yield Value(x))))

    def _count(self, point: Point) -> None:
        """Count an iteration. The monitor keeps the best point, which a sidestep may leave."""
        monitor, memory = self._monitor, self._memory
        if point.f <= monitor.point.f:
            memory.gain += monitor.point.f - point.f
            monitor.point = point
        memory.quiet += 1
        by_ftol = monitor.tests.ftol * max(abs(point.f), 1) * self._patience
        if memory.gain > max(self._tolerance(), by_ftol):
            memory.quiet, memory.gain = 0, 0.0
        monitor.count(monitor.point)

    def _tolerance(self) -> float:
        return LOOSER * self._monitor.tolerances.f_tolerance(self._monitor.point)

    def _verdict(self) -> Status | None:
        point, self._tested_at = self._monitor.point, self._monitor.nit
        tolerance = self._monitor.tolerances.f_tolerance(point)
        if self._monitor.tests.is_short(point, tolerance):  # the kinks lay on the way
            return Status.SETTLED
        if self._bundle and hull_is_stationary(self._objective, point, self._bundle, tolerance):
            return Status.KINK
        return None

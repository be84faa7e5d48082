"""BFGS with a weak Wolfe search, which converges at kinks too (Lewis and Overton, 2013)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import (
    COSTLY_GAIN,
    CRAWL_GAIN,
    FAR_GAIN,
    KINK_GAIN,
    SHORT_GRADIENT,
)
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._nonsmooth.hull import hull_is_stationary
from astral_scipy._nonsmooth.models import LARGEST_FULL, FullModel, LimitedModel, Model
from astral_scipy._nonsmooth.restarts import KinkMethod
from astral_scipy._nonsmooth.search import differentiable_point, sidestep, weak_wolfe_search
from astral_scipy._nonsmooth.valley import Valley
from astral_scipy._requests import Value
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

# Steps are idle until together they gain KINK_GAIN, and after enough idle steps f has stopped
# falling. A full model may first need some for each variable, to learn where the kinks are.
IDLE_STEPS, IDLE_PER_VARIABLE, IDLE_IF_LIMITED = 10, 3, 100
IDLE_WORK = 4e7  # This bounds idle steps times n^2, so that their time levels off as n grows.
LENGTHENING = 4.0  # A search starts at this many times the last one's share of its step.
CHEAP_BUNDLE = 30  # The hull test of this many gradients takes about as long as one iteration.
FAILED_SEARCHES = 4  # This many, without a gain in between, end a descent.


@dataclass
class KinkMemory:
    """What a warm start needs to go on at a kink; `factor` is empty for a large problem."""

    factor: Array | None = None
    idle_steps: int = 0
    idle_gain: float = 0.0

    def suits(self, n: int) -> bool:
        shape = (n, n) if n <= LARGEST_FULL else (0, 0)
        return (
            self.factor is not None
            and self.factor.shape == shape
            and bool(np.isfinite(self.factor).all())
        )


class NonsmoothBFGS(KinkMethod):
    def __init__(self, state: IterationState, memory: KinkMemory) -> None:
        super().__init__(state)
        box, self._memory = self._objective.box, memory
        self._is_full = box.n <= LARGEST_FULL
        self._model: Model = FullModel(box, memory.factor) if self._is_full else LimitedModel(box)
        self._bundle: deque[Point] = deque(maxlen=2 * box.n + IDLE_STEPS if self._is_full else 0)
        affordable = max(int(IDLE_WORK / box.n**2), IDLE_IF_LIMITED)
        self._patience = min(IDLE_STEPS + IDLE_PER_VARIABLE * box.n, affordable)
        self._tested_at, self._calls = state.nit, state.evaluator.nfev
        self._first, self._next_chord_test = state.point, 0
        self._valley, self._knew_valley = Valley(self._objective), False
        self._is_resumed = memory.factor is not None and self._is_full
        self._t = 1.0
        if not self._is_resumed:
            self._reset_model()

    def iterate(self, monitor: object) -> Asking[Trigger]:
        """A limited model verifies nothing, so a stall after slow gains is no success.

        When convergence is that slow, what is left is at least what the latter half has gained.
        """
        trigger, state = (yield from super().iterate(monitor)), self._state
        if trigger is not Trigger.STALL_AT_KINK or self._is_full or state.tolerances.ftol:
            return trigger
        has_crawled = state.late_gain() > CRAWL_GAIN * state.least_gain()
        return Trigger.CRAWL_AT_KINK if has_crawled else trigger

    def descend(self) -> Asking[Trigger]:
        state, memory, model, valley = self._state, self._memory, self._model, self._valley
        memory.factor = model.factor if isinstance(model, FullModel) else np.empty((0, 0))
        self._knew_valley = valley.metric is not None
        point, failures = state.point if self._objective.has_gradient else None, 0
        while failures < FAILED_SEARCHES and memory.idle_steps < self._patience:
            if state.limit():
                return Trigger.MAXITER
            if self._is_over_budget() and (yield from self._proves_nonconvex()):
                return Trigger.SLOW_AT_KINK
            point = point or (yield from self._sidestep(failures))
            point = point and (yield from self._step(point))
            if point is None:
                failures, self._t = failures + 1, 1.0
                continue
            self._count(point)
            failures = failures if memory.idle_steps else 0
            if state.is_unbounded(point):
                return Trigger.UNBOUNDED
            if point is state.point and state.meets_gtol():
                return Trigger.GTOL_AT_KINK
            is_due = valley.is_due() and not self._is_resumed
            if is_due and (yield from valley.search(point, state.least_gain())):
                self.restart()
            if self._is_hull_test_due() and self._passes_hull_test():
                return Trigger.MINIMUM_AT_KINK
        return Trigger.MINIMUM_AT_KINK if self._passes_hull_test() else Trigger.STALL_AT_KINK

    def needs_restart(self, trigger: Trigger, has_gained: bool) -> Asking[bool]:
        if self._is_resumed:  # The earlier runs' models are not known to this one.
            return has_gained and trigger is Trigger.STALL_AT_KINK
        yield from self._valley.search(self._state.point, self._state.least_gain())
        if self._valley.metric is None:
            return has_gained and trigger is Trigger.STALL_AT_KINK
        # In a valley, only a new model in its metric shows that nothing is left to gain.
        return has_gained or not self._knew_valley

    def restart(self) -> None:
        self._reset_model()
        self._memory.idle_steps, self._memory.idle_gain = 0, 0.0

    def _reset_model(self) -> None:
        point, model, metric = self._state.point, self._model, self._valley.metric
        model.reset(point, self._objective.magnitudes(point))
        if isinstance(model, FullModel):
            if metric is not None:  # The first step in this metric predicts a gain of f / 100.
                model.adopt(metric * np.sqrt(FAR_GAIN * KINK_GAIN * self._state.least_gain()))
            self._memory.factor = model.factor

    def _step(self, point: Point) -> Asking[Point | None]:
        """Search along the model's direction, and learn from the step if there is one."""
        self._bundle.append(point)
        if self._is_full:
            self._valley.add(point.g)
        direction = self._model.direction(point)
        step = yield from weak_wolfe_search(self._objective, point, direction, self._t)
        if step is None:
            return None
        if self._objective.has_gradient:  # Beside the cost of differences, a long search is cheap.
            self._t = min(1.0, LENGTHENING * step.slope / float(point.g @ direction))
        self._model.update(step)
        return step.trial

    def _sidestep(self, seed: int) -> Asking[Point | None]:
        """Return a point close by where f is differentiable; exactly on a kink no slope is true."""
        x = sidestep(self._objective, self._state.point.x, seed + self._state.nit)
        return (yield from differentiable_point(self._objective, x, (yield Value(x))))

    def _count(self, point: Point) -> None:
        """Count an iteration. The state keeps the best point, which a sidestep may have left."""
        state, memory = self._state, self._memory
        if point.f <= state.point.f:
            memory.idle_gain += state.point.f - point.f
            state.move_to(point)
        memory.idle_steps += 1
        by_ftol = state.tolerances.ftol_gain(point) * self._patience
        if memory.idle_gain > max(KINK_GAIN * state.least_gain(), by_ftol):
            memory.idle_steps, memory.idle_gain = 0, 0.0
        state.count(state.point)

    def _is_over_budget(self) -> bool:
        """Charge the latest calls, and say whether a costly run has gained too little."""
        state, calls = self._state, self._state.evaluator.nfev
        state.budget.charge(calls - self._calls)
        self._calls = calls
        return state.is_over_budget(COSTLY_GAIN * state.least_gain()) and state.budget.is_costly(
            calls
        )

    def _proves_nonconvex(self) -> Asking[bool]:
        """Whether f lies above the chord from this method's first point to the current one.

        A convex f has one minimum, which is worth finding. Otherwise x is one local minimum among
        many, whose last digits are not, unless the user has asked for them by `gtol`.
        """
        state, first, point = self._state, self._first, self._state.point
        if state.criteria.gtol is not None or state.nit < self._next_chord_test:
            return False
        self._next_chord_test = state.nit + self._patience
        middle = yield Value(self._objective.box.clip((first.x + point.x) / 2))
        return bool(middle > (first.f + point.f) / 2 + KINK_GAIN * state.least_gain())

    def _is_hull_test_due(self) -> bool:
        """The test of a large bundle takes long, so it waits until most of the bundle is new."""
        idle, since = self._memory.idle_steps, self._state.nit - self._tested_at
        return idle > 0 and idle % IDLE_STEPS == 0 and len(self._bundle) - since <= CHEAP_BUNDLE

    def _passes_hull_test(self) -> bool:
        state, self._tested_at = self._state, self._state.nit
        if not state.gradient_exceeds(SHORT_GRADIENT):  # The kinks only lay on the way.
            return True
        return bool(self._bundle) and hull_is_stationary(
            self._objective, state.point, self._bundle, state.least_gain()
        )

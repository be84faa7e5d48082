"""The truncated Newton iteration, with its nonmonotone search on the penalty function.

Iterates may leave the box. The state's point is the best one found inside it.
"""

import contextlib
import math

import numpy as np

from astral_scipy._derivatives.conjugate_gradients import Budget, Forcing
from astral_scipy._derivatives.hessian import Hessian, Misfits
from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.products import Products
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._radius import Radius
from astral_scipy._requests import Value
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._run.pairs import keep, recent_pairs
from astral_scipy._run.start import Scaling
from astral_scipy._status import Stop, Trigger
from astral_scipy._truncated_newton.calibration import calibrate
from astral_scipy._truncated_newton.direction import Direction, newton_direction
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._truncated_newton.watchdog import Watchdog
from astral_scipy._types import Array, Asking, Mask

ARMIJO = 1e-4
# A slope of the penalty below this fraction of the direction's gain shows that epsilon is too
# large.
ADEQUATE_SLOPE = 0.1
# A step goes at most this fraction of the way to the outer edge of the margin.
TO_EDGE = 0.9
# Epsilon may fall to this fraction of its first value.
LEAST_EPSILON = 1e-16
# A trial is projected if that changes the step by less than this fraction. Close to a
# degenerate solution this keeps the iterates feasible at no cost to their convergence.
SLIGHT_VIOLATION = 0.01


class PenaltyNewton:
    def __init__(self, objective: Objective, hessian: Hessian | None, margin: Array | None) -> None:
        self._objective, self._hessian, self._margin = objective, hessian, margin
        self._project, self._forcing, self._misfits = False, Forcing(), Misfits()
        self._radius, self.pairs = Radius(), recent_pairs(objective.box.n)
        self._current: Point | None = None

    def restart(self, point: Point, scaling: Scaling, afresh: bool) -> None:
        # If a check makes the run start afresh, the user's Hessian may be at fault.
        self._must_verify_hessian, self._current = afresh and self._current is not None, None
        self._scaling, self._box = scaling, scaling.box
        self._radius.reset(scaling)

    def follow(self, secant: Secant, scaling: Scaling) -> None:
        keep(self.pairs, secant)
        self.restart(secant.trial, scaling, True)

    def _begin(self, point: Point) -> Asking[Point]:
        box, first_length = self._box, self._scaling.length
        lower, upper = np.broadcast_to(box.lower, box.n), np.broadcast_to(box.upper, box.n)
        if self._margin is None:
            half_width = np.where(lower < upper, upper / 2 - lower / 2, np.inf)
            self._margin = 2 * np.minimum(half_width, first_length * box.scale / 2)
        edges = lower - self._margin, upper + self._margin
        if self._objective.differences is not None:
            self._objective.differences.use_box(*edges)
        self._products = Products(self._objective, self._hessian, *edges)
        self._products.move_to(point)
        if self._must_verify_hessian:
            yield from self._products.verify(point.g * point.free * box.scale**2)
        self._penalty = Penalty(lower, upper, self._margin, math.inf, 1.0)
        self._weights = yield from calibrate(point, self._scaling, self._products, self._penalty)
        self._least_epsilon = LEAST_EPSILON * self._penalty.epsilon
        self._watchdog = Watchdog(point, self._value(point), first_length)
        self._origin = self._current = point
        self._budget = Budget(box.n)
        return point

    def iterate(self, monitor: Monitor) -> Asking[Trigger | None]:
        point = self._current or (yield from self._begin(monitor.state.point))
        if (here := self._penalty(point)) is None:
            return (yield from self._stall(monitor))
        self._products.move_to(point)
        direction = yield from newton_direction(
            self._products,
            self._penalty,
            point,
            here,
            self._weights,
            self._forcing(point),
            self._budget,
        )
        if not 0 < direction.gain < math.inf:
            return (yield from self._stall(monitor))
        length = float(np.abs(direction.d / self._box.scale).max())
        x = point.x + direction.d
        if point is monitor.state.point and monitor.tests.predicts_convergence(
            x, -direction.gain, True
        ):
            return Trigger.SMALL_GAIN
        if not direction.slope < -ADEQUATE_SLOPE * direction.gain:
            return None if self._halve_epsilon(point) else (yield from self._stall(monitor))
        return (yield from self._search(monitor, point, direction, length, ~here.free))

    def _search(
        self, monitor: Monitor, point: Point, direction: Direction, length: float, active: Mask
    ) -> Asking[Trigger | None]:
        objective, watchdog, may_skip_test = self._objective, self._watchdog, direction.convex
        t = min(1.0, TO_EDGE * self._penalty.longest_step(point.x, direction.d))
        t = min(t, self._radius.value / length)
        reference = watchdog.reference + objective.noise.f_noise(point)
        while ((x := self._trial_point(point, t, direction.d, active)) != point.x).any():
            f = yield Value(x)
            below_ceiling = -math.inf < f < self._penalty.ceiling
            trial = (yield from objective.point(x, f)) if below_ceiling else None
            value = self._value(trial) if trial and trial.finite else math.inf
            if trial and value < math.inf:
                secant = Secant(point, trial)
                if self._is_feasible(point.x) and self._is_feasible(x):
                    monitor.note(secant)
                yield from self._learn_curvature(secant, t, direction)
                if value <= reference + ARMIJO * t * direction.slope:
                    watchdog.passed(trial, value)
                    self._radius.accepted(t * length, 1.0)
                    return (yield from self._move(monitor, trial, value, cut_short=t < 1))
                if may_skip_test and watchdog.allows_tentative_step(t * length):
                    return (yield from self._move(monitor, trial, value, cut_short=True))
            feasible = self._is_feasible(x)
            # If f is undefined outside the box, keep to the box from now on.
            self._project |= not (feasible or math.isfinite(f))
            if watchdog.tentative:
                self._current = watchdog.go_back()
                return None
            # The monitor can judge only trials from its own point, inside the box.
            change = f - point.f if feasible and point is monitor.state.point else math.nan
            change = change if math.isfinite(f) else math.inf
            if trigger := monitor.reject(Trial(x, change, point.slope_to(x))):
                return trigger
            t, may_skip_test = t * (0.5 if value < math.inf else 0.1), False
        return (yield from self._stall(monitor))

    def _learn_curvature(self, secant: Secant, t: float, direction: Direction) -> Asking[None]:
        """Learn from the curvature that a trial has shown."""
        if self._misfits.persist(secant, t * t * direction.curvature):
            self._misfits = Misfits()
            yield from self._products.verify(direction.d)
        if not direction.convex:  # the weights alone may have set the length of the step
            too_short = secant.new_slope < secant.slope / 2
            self._weights = self._weights * (4.0 if too_short and t == 1 else 0.5)

    def _trial_point(self, point: Point, t: float, d: Array, active: Mask) -> Array:
        box, x = self._box, point.x + t * d
        if t == 1:
            x = np.where(active, np.where(x - box.lower <= box.upper - x, box.lower, box.upper), x)
        projected = box.clip(x)
        slight = np.abs(x - projected).max() <= SLIGHT_VIOLATION * t * np.abs(d).max()
        return projected if slight or self._project else x

    def _is_feasible(self, x: Array) -> bool:
        return np.array_equal(x, self._box.clip(x))

    def _move(
        self, monitor: Monitor, trial: Point, value: float, cut_short: bool
    ) -> Asking[Trigger | None]:
        previous, self._current = self._current, trial
        has_stalled = self._watchdog.has_stalled(value, self._objective.noise.f_noise(trial))
        if self._is_feasible(trial.x):
            secant = Secant(monitor.state.point, trial)
            if (change := monitor.change(secant)) < 0:
                keep(self.pairs, secant)
                return monitor.accept(
                    secant, change, cut_short or previous is not monitor.state.point
                )
            # The search lets f rise, and so could follow the errors of differences for long.
            has_stalled |= (
                not self._objective.has_gradient and change <= monitor.tolerances.least_gain(trial)
            )
        monitor.state.count(trial)  # This is an iteration, but its point cannot be the result.
        if monitor.state.is_unbounded(trial):
            return Trigger.UNBOUNDED
        return (yield from self._stall(monitor)) if has_stalled else None

    def _halve_epsilon(self, point: Point) -> bool:
        """Halve epsilon, unless it has become too small."""
        self._penalty.epsilon /= 2
        if not self._penalty.epsilon > self._least_epsilon:
            return False
        self._current = min((point, self._watchdog.checkpoint, self._origin), key=self._value)
        self._watchdog.start_over(self._current, self._value(self._current))
        return True

    def _value(self, point: Point) -> float:
        penalised = self._penalty(point)
        return math.inf if penalised is None else penalised.value

    def _stall(self, monitor: Monitor) -> Asking[Trigger]:
        yield from self.return_to_box(monitor.state)
        return monitor.tests.at_point() or Trigger.STALL

    def return_to_box(self, state: IterationState) -> Asking[None]:
        """Move to the projection of the latest iterate, if f is lower there."""
        if self._current is None or self._is_feasible(self._current.x):
            return
        with contextlib.suppress(Stop):
            point = yield from self._objective.evaluate(self._box.clip(self._current.x))
            if point is not None and point.f < state.point.f:
                state.move_to(point)

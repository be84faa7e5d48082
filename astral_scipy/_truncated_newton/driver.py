"""The truncated Newton iteration, with its nonmonotone search on the penalty function.

Iterates may leave the box. The run's own point is the best one found inside it.
"""

import contextlib
import math

import numpy as np

from astral_scipy._core.bounds import inside
from astral_scipy._core.conjugate_gradients import Budget, Forcing
from astral_scipy._core.hessian import Hessian, Misfits
from astral_scipy._core.run import Run, Trial
from astral_scipy._core.status import Status, Stop
from astral_scipy._core.stopping import Claim, Trouble
from astral_scipy._core.types import Array, Mask
from astral_scipy._kernels import Box, Point, Secant
from astral_scipy._truncated_newton.calibration import calibrate
from astral_scipy._truncated_newton.direction import Direction, newton_direction
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._truncated_newton.products import Products
from astral_scipy._truncated_newton.watchdog import Watchdog

ARMIJO = 1e-4
ADEQUATE_SLOPE = 0.1  # of its worth; less shows that epsilon is too large
TO_EDGE = 0.9  # of the way to the edge of the margin
LEAST_EPSILON = 1e-16  # of its first value
# A trial is projected if that changes the step by less than this fraction. Close to a
# degenerate solution this keeps the iterates feasible at no cost to their convergence.
SLIGHT_VIOLATION = 0.01


class PenaltyNewton:
    def __init__(self, hessian: Hessian | None, margin: Array | None) -> None:
        self._hessian, self._margin = hessian, margin
        self._project, self._forcing, self._misfits = False, Forcing(), Misfits()
        self._here: Point | None = None

    def restart(self, run: Run, afresh: bool) -> None:
        # A run that starts afresh has doubts, perhaps about the Hessian.
        self._doubted, self._here = afresh and self._here is not None, None

    def _begin(self, run: Run) -> Point:
        point, box = run.point, run.box
        lower, upper = np.broadcast_to(box.lower, box.n), np.broadcast_to(box.upper, box.n)
        if self._margin is None:
            half_width = np.where(lower < upper, upper / 2 - lower / 2, np.inf)
            self._margin = 2 * np.minimum(half_width, run.first_length * box.scale / 2)
        edges = lower - self._margin, upper + self._margin
        if run.objective.differences is not None:
            run.objective.differences.widen(*edges)
        self._products = Products(run.objective, self._hessian, *edges)
        self._products.move_to(point)
        if self._doubted:
            self._products.verify(point.g * point.free * box.scale**2)
        self._penalty = Penalty(lower, upper, self._margin, math.inf, 1.0)
        self._weights = calibrate(run, self._products, self._penalty)
        self._least_epsilon = LEAST_EPSILON * self._penalty.epsilon
        self._watchdog = Watchdog(point, self._value(point), run.first_length)
        self._origin = self._here = point
        self._budget = Budget(box.n)
        return point

    def iterate(self, run: Run) -> Claim:
        point = self._here or self._begin(run)
        if (here := self._penalty(point)) is None:
            return self._stuck(run)
        self._products.move_to(point)
        direction = newton_direction(
            self._products,
            self._penalty,
            point,
            here,
            self._weights,
            self._forcing(point),
            self._budget,
        )
        if not 0 < direction.gain < math.inf:
            return self._stuck(run)
        length = float(np.abs(direction.d / run.box.scale).max())
        if run.is_round_off(point.x + direction.d, length):
            return Status.SETTLED
        if not direction.slope < -ADEQUATE_SLOPE * direction.gain:
            return self._tighten(run, point)
        return self._search(run, point, direction, length, ~here.free)

    def _search(
        self, run: Run, point: Point, direction: Direction, length: float, active: Mask
    ) -> Claim:
        watchdog, may_trust = self._watchdog, direction.convex
        t = min(1.0, TO_EDGE * self._penalty.longest_step(point.x, direction.d))
        reference = watchdog.reference + run.objective.resolution(point)
        while ((x := self._trial_point(run.box, point, t, direction.d, active)) != point.x).any():
            f = run.objective.value(x)
            trial = run.objective.point(x, f) if -math.inf < f < self._penalty.ceiling else None
            value = self._value(trial) if trial and trial.finite else math.inf
            if trial and value < math.inf:
                self._compare(Secant(point, trial), t, direction)
                if value <= reference + ARMIJO * t * direction.slope:
                    watchdog.passed(trial, value)
                    return self._move(run, trial, value, cut_short=t < 1)
                if may_trust and watchdog.takes_on_trust(t * length):
                    return self._move(run, trial, value, cut_short=True)
            feasible = np.array_equal(x, inside(run.box, x))
            # If f is undefined outside the box, keep to the box from now on.
            self._project |= not (feasible or math.isfinite(f))
            if watchdog.tentative:
                self._here = watchdog.go_back()
                return None
            # The run can judge only trials from its own point, inside the box.
            change = f - point.f if feasible and point is run.point else math.nan
            change = change if math.isfinite(f) else math.inf
            if claim := run.reject(Trial(x, change, point.slope_to(x), None)):
                return claim
            t, may_trust = t * (0.5 if value < math.inf else 0.1), False
        return self._stuck(run)

    def _compare(self, secant: Secant, t: float, direction: Direction) -> None:
        """Learn from the curvature that a trial has shown."""
        if self._misfits.persist(secant, t * t * direction.curvature):
            self._misfits = Misfits()
            self._products.verify(direction.d)
        if not direction.convex:  # the weights alone may have set the length of the step
            too_short = secant.new_slope < secant.slope / 2
            self._weights = self._weights * (4.0 if too_short and t == 1 else 0.5)

    def _trial_point(self, box: Box, point: Point, t: float, d: Array, active: Mask) -> Array:
        x = point.x + t * d
        if t == 1:
            x = np.where(active, np.where(x - box.lower <= box.upper - x, box.lower, box.upper), x)
        projected = inside(box, x)
        slight = np.abs(x - projected).max() <= SLIGHT_VIOLATION * t * np.abs(d).max()
        return projected if slight or self._project else x

    def _move(self, run: Run, trial: Point, value: float, cut_short: bool) -> Claim:
        previous, self._here = self._here, trial
        lost = self._watchdog.is_lost(value, run.objective.resolution(trial))
        if np.array_equal(trial.x, inside(run.box, trial.x)):
            secant = Secant(run.point, trial)
            if (change := run.referee.change(secant)) < 0:
                return run.accept(secant, change, cut_short or previous is not run.point)
        return run.wander(trial) or (self._stuck(run) if lost else None)

    def _tighten(self, run: Run, point: Point) -> Claim:
        self._penalty.epsilon /= 2
        if not self._penalty.epsilon > self._least_epsilon:
            return self._stuck(run)
        self._here = min((point, self._watchdog.checkpoint, self._origin), key=self._value)
        self._watchdog.start_over(self._here, self._value(self._here))
        return None

    def _value(self, point: Point) -> float:
        penalised = self._penalty(point)
        return math.inf if penalised is None else penalised.value

    def _stuck(self, run: Run) -> Claim:
        self.come_inside(run)
        return run.referee.stationary(run.point) or Trouble.STUCK

    def come_inside(self, run: Run) -> None:
        """Offer the run the projection of the latest iterate."""
        if self._here is None or np.array_equal(x := inside(run.box, self._here.x), self._here.x):
            return
        with contextlib.suppress(Stop):
            point = run.objective.evaluate(x)
            if point is not None and point.f < run.point.f:
                run.point = point

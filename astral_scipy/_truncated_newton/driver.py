"""The truncated Newton iteration, with its nonmonotone search on the penalty function.

Iterates may leave the box. The run's own point is the best one found inside it.
"""

import contextlib
import math
from collections import deque

import numpy as np

from astral_scipy._core.bounds import inside
from astral_scipy._core.conjugate_gradients import Forcing
from astral_scipy._core.hessian import Hessian, Misfits
from astral_scipy._core.quiet import quietly
from astral_scipy._core.run import Run, Trial
from astral_scipy._core.status import Status, Stop
from astral_scipy._core.stopping import Claim, Trouble
from astral_scipy._core.types import Array, Mask
from astral_scipy._kernels import Point, Secant
from astral_scipy._truncated_newton.direction import Direction, newton_direction
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._truncated_newton.products import Products

REFERENCES = 5  # a step must beat the worst of this many checkpoints
TENTATIVE_STEPS = 10  # unit steps in a row that are taken on trust ...
TRUSTED_LENGTH = 1e3  # ... if shorter than this many first steps, which halves each time
ARMIJO = 1e-4
ADEQUATE_SLOPE = 0.1  # of its worth; less shows that epsilon is too large
TO_EDGE = 0.9  # of the way to the edge of the margin
LEAST_EPSILON = 1e-16  # of its first value
# A trial is projected if that changes the step by less than this fraction. Close to a
# degenerate solution this keeps the iterates feasible at no cost to their convergence.
SLIGHT_VIOLATION = 0.01
WANDERING = 30  # iterations without a lower penalty, after which only noise is left


class PenaltyNewton:
    def __init__(self, hessian: Hessian | None, margin: Array | None) -> None:
        self._hessian, self._margin = hessian, margin
        self._project, self._forcing, self._misfits = False, Forcing(), Misfits()
        self._here: Point | None = None
        self._tentative, self._must_search = 0, False

    def restart(self, run: Run, afresh: bool) -> None:
        point, box = run.point, run.box
        lower, upper = np.broadcast_to(box.lower, box.n), np.broadcast_to(box.upper, box.n)
        if self._margin is None:
            with np.errstate(over="ignore"):
                width = np.where(lower < upper, upper - lower, np.inf)
            self._margin = np.minimum(width, run.first_length * box.scale)
        margin = self._margin
        if run.objective.differences is not None:
            run.objective.differences.widen(lower - margin, upper + margin)
        # A run that starts again has doubts, perhaps about the Hessian.
        hessian = self._hessian if self._here is None or not afresh else None
        self._products = Products(run.objective, hessian, lower - margin, upper + margin)
        self._penalty = Penalty(lower, upper, margin, math.inf, 1.0)
        self._radius = TRUSTED_LENGTH * run.first_length
        self._calibrated, self._wandering, self._lowest = False, 0, math.inf
        self._origin = self._checkpoint = self._here = point

    @quietly
    def _calibrate(self, run: Run) -> None:
        """Choose the ceiling and epsilon from the curvature along the gradient."""
        point, scale = run.point, run.box.scale
        slopes = point.g * point.free * scale
        steepest = float(np.abs(slopes).max())
        unit = slopes / steepest
        self._products.move_to(point)
        curvature = float(
            np.linalg.norm(scale * self._products(scale * unit)) / np.linalg.norm(unit)
        )
        curvature = max(curvature, 1e-3 * run.first_curvature())
        self._weights = scale**2 / curvature
        gain = steepest / curvature * steepest * float(unit @ unit)
        penalty = self._penalty
        penalty.ceiling = point.f + max(abs(point.f), gain)
        stiffness = penalty.stiffness(point.x) / float(self._weights.min())
        penalty.epsilon = 0.1 / stiffness / (penalty.ceiling - point.f)
        self._least_epsilon, self._calibrated = LEAST_EPSILON * penalty.epsilon, True
        self._return_to(point)

    def iterate(self, run: Run) -> Claim:
        if not self._calibrated:
            self._calibrate(run)
        point = self._here
        assert point is not None
        here = self._penalty(point)
        if here is None:
            return self._stuck(run)
        self._products.move_to(point)
        direction = newton_direction(
            self._products,
            self._penalty,
            point.x,
            point.g,
            here,
            self._weights,
            self._forcing(point),
        )
        if not 0 < direction.gain < math.inf:
            return self._stuck(run)
        length = float(np.abs(direction.d / run.box.scale).max())
        if run.is_round_off(point.x + direction.d, length):
            return Status.SETTLED
        if not direction.slope < -ADEQUATE_SLOPE * direction.gain:
            return self._tighten(run)
        return self._search(run, point, direction, ~here.free)

    def _search(self, run: Run, point: Point, direction: Direction, active: Mask) -> Claim:
        t = min(1.0, TO_EDGE * self._penalty.longest_step(point.x, direction.d))
        length = float(np.abs(direction.d / run.box.scale).max())
        on_trust = direction.convex and not self._must_search
        on_trust = on_trust and self._tentative < TENTATIVE_STEPS and t * length <= self._radius
        reference = max(self._references) + run.objective.resolution(point)
        while not np.array_equal(
            x := self._trial_point(run, point, t, direction.d, active), point.x
        ):
            f = run.objective.value(x)
            trial = run.objective.point(x, f) if -math.inf < f < self._penalty.ceiling else None
            there = self._penalty(trial) if trial is not None and trial.finite else None
            if trial is not None and there is not None:
                self._compare(Secant(point, trial), t, direction)
                if there.value <= reference + ARMIJO * t * direction.slope:
                    self._references.append(there.value)
                    self._checkpoint, self._tentative, self._must_search = trial, 0, False
                    return self._move(run, trial, there.value, cut_short=t < 1)
                if on_trust:
                    self._tentative, self._radius = self._tentative + 1, self._radius / 2
                    return self._move(run, trial, there.value, cut_short=True)
            feasible = np.array_equal(x, inside(run.box, x))
            # If f is undefined outside the box, keep to the box from now on.
            self._project |= not (feasible or math.isfinite(f))
            if self._tentative:
                self._here, self._tentative, self._must_search = self._checkpoint, 0, True
                return None
            # The run can judge only trials from its own point, inside the box.
            change = f - point.f if feasible and point is run.point else math.nan
            change = change if math.isfinite(f) else math.inf
            if claim := run.reject(Trial(x, change, point.slope_to(x), None)):
                return claim
            on_trust = False
            t *= 0.5 if there is not None else 0.1
        return self._stuck(run)

    def _compare(self, secant: Secant, t: float, direction: Direction) -> None:
        """Learn from the curvature that a trial has shown."""
        if self._misfits.persist(secant, t * t * direction.curvature):
            self._products.hessian = None
        if not direction.convex:  # the weights alone may have set the length of the step
            too_short = secant.new_slope < secant.slope / 2
            self._weights = self._weights * (4.0 if too_short and t == 1 else 0.5)

    def _trial_point(self, run: Run, point: Point, t: float, d: Array, active: Mask) -> Array:
        x = point.x + t * d
        if t == 1:
            box = run.box
            x = np.where(active, np.where(x - box.lower <= box.upper - x, box.lower, box.upper), x)
        projected = inside(run.box, x)
        slight = np.abs(x - projected).max() <= SLIGHT_VIOLATION * t * np.abs(d).max()
        return projected if slight or self._project else x

    def _move(self, run: Run, trial: Point, penalised: float, cut_short: bool) -> Claim:
        previous, self._here = self._here, trial
        self._wandering = 0 if penalised < self._lowest else self._wandering + 1
        self._lowest = min(self._lowest, penalised - run.objective.resolution(trial))
        if np.array_equal(trial.x, inside(run.box, trial.x)):
            secant = Secant(run.point, trial)
            if (change := run.referee.change(secant)) < 0:
                return run.accept(secant, change, cut_short or previous is not run.point)
        claim = run.wander(trial)
        return claim or (self._stuck(run) if self._wandering > WANDERING else None)

    def _tighten(self, run: Run) -> Claim:
        self._penalty.epsilon /= 2
        if not self._penalty.epsilon > self._least_epsilon:
            return self._stuck(run)
        assert self._here is not None
        self._return_to(min((self._here, self._checkpoint, self._origin), key=self._value))
        return None

    def _value(self, point: Point) -> float:
        penalised = self._penalty(point)
        return math.inf if penalised is None else penalised.value

    def _return_to(self, point: Point) -> None:
        self._checkpoint = self._here = point
        self._references = deque([self._value(point)], REFERENCES)
        self._tentative, self._must_search, self._lowest = 0, False, math.inf

    def _stuck(self, run: Run) -> Claim:
        self.come_inside(run)
        return run.referee.stationary(run.point) or Trouble.STUCK

    def come_inside(self, run: Run) -> None:
        """Offer the run the projection of the latest iterate."""
        if self._here is None or self._here is run.point:
            return
        x = inside(run.box, self._here.x)
        if not np.array_equal(x, self._here.x):
            with contextlib.suppress(Stop):
                point = run.objective.evaluate(x)
                if point is not None and point.f < run.point.f:
                    run.point = point

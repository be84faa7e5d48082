"""A proximal bundle method that stays feasible, for a kink in f or in a constraint.

Each trial adds its tangent plane to the model of f, or of a constraint that it violates. The step d
minimises the highest plane of f plus weight * |d / sizes|^2 / 2, subject to the constraints'
planes. A greater weight thus gives a shorter step.
"""

from collections import deque
from itertools import count
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.direction import TangentCone
from astral_scipy._grg.feasible_set import Linearisation
from astral_scipy._grg.quadratic import QuadraticProgram, Solution
from astral_scipy._grg.reduced_problem import ReducedProblem
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import KINK_GAIN, SHORT_GRADIENT
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._nonsmooth.restarts import KinkMethod
from astral_scipy._nonsmooth.search import sidestep
from astral_scipy._quiet import quietly
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

# The first weight makes the first step this fraction of each variable's size.
FIRST_STEP = 0.01
# A trial becomes the current point if it gains this fraction of the predicted fall.
SERIOUS_STEP = 0.1
# The method keeps PLANES + PLANES_PER_VARIABLE * n planes, and as many trials in a row may fail.
PLANES, PLANES_PER_VARIABLE = 20, 5
# Slopes that agree to this fraction count as one. It is about the round-off in short differences.
SAME_SLOPE = 1e-5
# The weight rises by this factor if no trial can be evaluated. It falls by this factor if the step
# predicts no gain although x is not shown to be stationary.
WEIGHT_FACTOR = 10.0


class Plane(NamedTuple):
    """The function value + slope'(x - at). It approximates f, or a constraint c(x) <= 0, from
    below.
    """

    at: Array
    value: float
    slope: Array


class CuttingPlanes(KinkMethod):
    def __init__(self, state: IterationState, reduced: ReducedProblem, kinked: list[int]) -> None:
        """The `kinked` rows have no Jacobian at x, so their planes alone model them."""
        super().__init__(state)
        self._reduced, self._kinked = reduced, kinked
        self._feasible_set = feasible_set = reduced.feasible_set
        point = self._move_to(state.point)
        self._max_planes = PLANES + PLANES_PER_VARIABLE * point.x.size
        self._objective_planes: deque[Plane] = deque(maxlen=self._max_planes)
        self._constraint_planes: deque[Plane] = deque(maxlen=self._max_planes)
        self._sizes = np.maximum(np.abs(point.x), feasible_set.constraints.typical)
        self._weight, self._failures, self._seeds = 0.0, 0, count()
        self._is_stationary = self._met_undefined = self._has_restarted = False

    def descend(self) -> Asking[Trigger]:
        state, start = self._state, self._point
        near = (
            None
            if self._objective.has_gradient
            else (yield from self._evaluate(self._linearisation))
        )
        self._objective_planes.append(
            self._tangent(near) if near else Plane(start.x, start.f, start.g)
        )
        self._weight = float(np.abs(start.g * self._sizes).max()) / FIRST_STEP
        self._failures, self._is_stationary = 0, False
        while (point := (yield from self._step())) is not None:
            if state.limit():
                return Trigger.MAXITER
            state.move_to(point)
            self._move_to(point)
            state.count(point)
        return Trigger.MINIMUM_AT_KINK if self._is_stationary else Trigger.STALL_AT_KINK

    def needs_restart(self, trigger: Trigger, has_gained: bool) -> Asking[bool]:
        """A difference across a kink gives a false plane, which can cut the minimum off."""
        yield from ()
        return not self._objective.has_gradient and (has_gained or not self._has_restarted)

    def restart(self) -> None:
        self._objective_planes.clear()
        self._has_restarted = True

    def iterate(self, monitor: object) -> Asking[Trigger]:
        trigger = yield from super().iterate(monitor)
        if self._kinked and trigger is not Trigger.MAXITER:
            rows = self._feasible_set.constraints
            # Every trial lies on an equality's kink, so its differences span the kink and give no
            # tangent.
            has_false_planes = ((rows.lower == rows.upper) & rows.differenced)[self._kinked].any()
            is_verified = trigger is Trigger.MINIMUM_AT_KINK and not has_false_planes
            return trigger if is_verified else Trigger.KINKED_CONSTRAINT
        is_blocked = trigger is Trigger.STALL_AT_KINK and self._met_undefined
        return Trigger.BLOCKED if is_blocked else trigger

    def _move_to(self, point: Point) -> Point:
        self._linearisation = self._reduced.move_to(point).linearisation
        self._point = self._with_gradient_of_f(point)
        return self._point

    def _with_gradient_of_f(self, point: Point) -> Point:
        return self._objective.box.point(point.x, point.f, self._reduced.iterate_at(point).cone.g)

    def _step(self) -> Asking[Point | None]:
        """Return the next feasible point with a lower f, or None if there is none."""
        while self._failures < self._max_planes:
            self._failures += 1
            # If round-off defeats the quadratic program, a greater weight conditions it better.
            if (found := self._solve()) is None:
                self._weight *= WEIGHT_FACTOR
                continue
            d, predicted, targets = found
            least_gain = self._state.least_gain()
            if -predicted <= KINK_GAIN * least_gain:
                # The weight times the step is a vector in the hull of the planes' slopes.
                length = self._weight * np.abs(d / self._sizes).sum()
                if length <= SHORT_GRADIENT * least_gain:
                    self._is_stationary = True
                    return None
                if -predicted <= least_gain:
                    self._weight /= WEIGHT_FACTOR
                    continue
            if (linearisation := self._feasible(self._point.x + d, targets)) is None:
                continue
            if (trial := (yield from self._evaluate(linearisation))) is None:
                self._met_undefined = True
                self._weight *= WEIGHT_FACTOR
                continue
            plane = self._tangent(trial)
            self._add(plane)
            change = trial.f - self._point.f
            if change < SERIOUS_STEP * predicted:
                self._failures *= -change <= KINK_GAIN * least_gain
                self._weight /= 2 if change < predicted / 2 else 1
                return trial
            error = self._linearisation_error(plane)
            # The plane of a distant trial lies too far below f(x) to help, so the next step is
            # shorter.
            if error > -10 * predicted:
                self._weight *= 2
            elif (
                not self._objective.has_gradient
                and plane.slope @ d - error < SERIOUS_STEP * predicted
            ):
                # The new plane agrees with the prediction, so the move off the kink has hidden the
                # fall.
                self._weight /= WEIGHT_FACTOR
        return None

    def _evaluate(self, linearisation: Linearisation) -> Asking[Point | None]:
        """Evaluate a trial or, if the gradient is differenced, a point close by.

        Trials land on kinks, where differences give no tangent plane.
        """
        objective, rows = self._objective, self._feasible_set.constraints
        if not objective.has_gradient:
            x = sidestep(objective, linearisation.x, next(self._seeds))
            linearisation = (
                self._feasible_set.project(linearisation, x, rows.lower == rows.upper)
                or linearisation
            )
        self._reduced.mark_feasible(linearisation)
        return objective.evaluate(linearisation.x)

    def _tangent(self, point: Point) -> Plane:
        return Plane(point.x, point.f, self._with_gradient_of_f(point).g)

    @quietly
    def _add(self, plane: Plane) -> None:
        """Add a plane of f. If it is differenced, it replaces those of about the same slope.

        Differences give one linear piece many planes, which are too nearly parallel for the
        program.
        """
        if not self._objective.has_gradient:
            same = SAME_SLOPE * np.abs(plane.slope * self._sizes).max()
            others = [
                p
                for p in self._objective_planes
                if np.abs((p.slope - plane.slope) * self._sizes).max() > same
            ]
            self._objective_planes = deque(others, maxlen=self._max_planes)
        self._objective_planes.append(plane)

    @quietly
    def _linearisation_error(self, plane: Plane) -> float:
        return abs(self._point.f - plane.value - float(plane.slope @ (self._point.x - plane.at)))

    @quietly
    def _solve(self) -> tuple[Array, float, Array] | None:
        """Return the step, the predicted change in f, and the targets of the held constraints."""
        feasible_set, point, sizes, weight = (
            self._feasible_set,
            self._point,
            self._sizes,
            self._weight,
        )
        cone = TangentCone(feasible_set, self._linearisation, point.g)
        linear, m, n = cone.program(), self._linearisation.values.size, sizes.size
        linear.low[self._kinked], linear.high[self._kinked] = -np.inf, np.inf
        # The unknowns are the step, relative to the sizes, and the fall in units of `unit`.
        unit = (
            max(float(np.abs(plane.slope * sizes).max()) for plane in self._objective_planes) or 1.0
        )
        planes = [np.append(p.slope * sizes, -unit) for p in self._objective_planes]
        planes += [np.append(p.slope * sizes, 0) for p in self._constraint_planes]
        room = [self._linearisation_error(p) for p in self._objective_planes]
        room += [
            max(-p.value - float(p.slope @ (point.x - p.at)), 0) for p in self._constraint_planes
        ]
        ratios = sizes / feasible_set.scale
        rows = np.vstack([np.c_[linear.normals * ratios, np.zeros(m)], planes])
        lengths = np.linalg.norm(rows, axis=1)
        units = np.r_[np.where(lengths > 0, lengths, 1), ratios, 1]
        low = np.r_[linear.low[:m], np.full(len(room), -np.inf), linear.low[m:], -np.inf] / units
        high = np.r_[linear.high[:m], room, linear.high[m:], np.inf] / units
        # The planes of linear pieces meet in ties, which round-off must not be asked to break.
        slack = np.zeros(units.size)
        slack[m : m + len(self._objective_planes)] = self._state.least_gain()
        normals = rows / units[: len(rows), None]
        program = QuadraticProgram(normals, low, high, linear.noise, slack / units)
        hessian = np.diag(np.append(np.full(n, weight / unit), min(weight / unit, 1) * 1e-3))
        found: Solution | None = program.solve(hessian, np.append(np.zeros(n), 1), 0 * units)
        if found is None:
            return None
        sides = np.append(found.sides[:m], found.sides[len(rows) : -1])
        targets = cone.along(linear, found.d[:n] * ratios, sides).targets
        return found.d[:n] * sizes, float(found.d[-1] * unit), targets

    @quietly
    def _restored(self, near: Linearisation, x: Array, targets: Array) -> Linearisation | None:
        feasible_set, constraints = self._feasible_set, self._feasible_set.constraints
        x = feasible_set.clip(x)
        pinned = (x == constraints.box_lower) | (x == constraints.box_upper)
        restored = feasible_set.restore(near, x, targets, pinned)
        return None if restored is None else feasible_set.linearise(*restored)

    @quietly
    def _feasible(self, x: Array, targets: Array) -> Linearisation | None:
        """Return a feasible point at or near x, or None. Each constraint violated at x gains a
        plane.
        """
        feasible_set, constraints = self._feasible_set, self._feasible_set.constraints
        plain = feasible_set.linearise(feasible_set.clip(x))
        if plain is None:
            self._weight *= WEIGHT_FACTOR
            return None
        if feasible_set.is_feasible(plain):
            return plain
        excess = constraints.excess(plain.values)
        violated = np.abs(excess) > plain.tolerance
        for row in np.flatnonzero(violated):
            side = np.sign(excess[row])
            self._constraint_planes.append(
                Plane(plain.x, abs(excess[row]), side * plain.jacobian[row])
            )
        linearisation = self._restored(
            plain, plain.x, np.where(violated, plain.values - excess, targets)
        )
        return (
            linearisation
            if linearisation is not None and feasible_set.is_feasible(linearisation)
            else None
        )

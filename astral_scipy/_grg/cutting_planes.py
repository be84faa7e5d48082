"""At a kink in f or in a constraint: a proximal bundle method that stays feasible.

Each trial adds its tangent plane to the model of f, or of a constraint that it violates.
"""

from collections import deque
from itertools import count
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.direction import Cone
from astral_scipy._grg.quadratic import QuadraticProgram, Solution
from astral_scipy._grg.region import Region
from astral_scipy._grg.surface import Site
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import KINK_GAIN, SHORT_GRADIENT
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._nonsmooth.restarts import KinkMethod
from astral_scipy._nonsmooth.search import sidestep
from astral_scipy._quiet import quietly
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

FIRST_STEP = 0.01  # relative to each variable
SERIOUS = 0.1  # of the predicted fall, which a trial must gain to become the new point
# Planes to keep, and trials in a row that may fail: this many, and as many for each variable.
PLANES, PLANES_PER_VARIABLE = 20, 5
SAME_SLOPE = 1e-5  # relative: about the round-off in the shortened differences
SOFTER = 10.0  # the factor for the weight, when the step promises nothing but is not verified


class Plane(NamedTuple):
    """value + slope'(x - at) <= 0 for a constraint; the same expression is below f."""

    at: Array
    value: float
    slope: Array


class CuttingPlanes(KinkMethod):
    def __init__(self, state: IterationState, region: Region, kinked: list[int]) -> None:
        """The `kinked` rows are known by their planes alone: a Jacobian means nothing there."""
        super().__init__(state)
        self._region, self._kinked = region, kinked
        self._surface = surface = region.surface
        point = self._move_to(state.point)
        self._most = PLANES + PLANES_PER_VARIABLE * point.x.size
        self._of_f: deque[Plane] = deque(maxlen=self._most)
        self._of_constraints: deque[Plane] = deque(maxlen=self._most)
        self._sizes = np.maximum(np.abs(point.x), surface.constraints.typical)
        self._weight, self._failures, self._seeds = 0.0, 0, count()
        self._is_stationary = self._met_undefined = self._has_restarted = False

    def descend(self) -> Asking[Trigger]:
        state, start = self._state, self._point
        near = None if self._objective.has_gradient else (yield from self._evaluate(self._site))
        self._of_f.append(self._tangent(near) if near else Plane(start.x, start.f, start.g))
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
        self._of_f.clear()
        self._has_restarted = True

    def iterate(self, monitor: object) -> Asking[Trigger]:
        trigger = yield from super().iterate(monitor)
        if self._kinked and trigger is not Trigger.MAXITER:
            # Every trial near an equality's kink is differenced across it, to no true plane.
            rows = self._surface.constraints
            is_blurred = ((rows.lower == rows.upper) & rows.differenced)[self._kinked].any()
            is_verified = trigger is Trigger.MINIMUM_AT_KINK and not is_blurred
            return trigger if is_verified else Trigger.KINKED_CONSTRAINT
        is_blocked = trigger is Trigger.STALL_AT_KINK and self._met_undefined
        return Trigger.BLOCKED if is_blocked else trigger

    def _move_to(self, point: Point) -> Point:
        self._site = self._region.move_to(point).site
        self._point = self._of_f_itself(point)
        return self._point

    def _of_f_itself(self, point: Point) -> Point:
        return self._objective.box.point(point.x, point.f, self._region.station(point).cone.g)

    def _step(self) -> Asking[Point | None]:
        """The next feasible point with a lower f; None at the end."""
        while self._failures < self._most:
            self._failures += 1
            if (found := self._solve()) is None:  # a greater weight conditions the program better
                self._weight *= SOFTER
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
                    self._weight /= SOFTER
                    continue
            if (site := self._feasible(self._point.x + d, targets)) is None:
                continue
            if (trial := (yield from self._evaluate(site))) is None:
                self._met_undefined = True
                self._weight *= SOFTER
                continue
            plane = self._tangent(trial)
            self._add(plane)
            change = trial.f - self._point.f
            if change < SERIOUS * predicted:
                self._failures *= -change <= KINK_GAIN * least_gain
                self._weight /= 2 if change < predicted / 2 else 1
                return trial
            error = self._error(plane)
            if error > -10 * predicted:  # too far away to help here
                self._weight *= 2
            elif not self._objective.has_gradient and plane.slope @ d - error < SERIOUS * predicted:
                self._weight /= SOFTER  # the plane agrees, so the sidestep hid the fall
        return None

    def _evaluate(self, site: Site) -> Asking[Point | None]:
        """Trials land on kinks, where differences give no tangent. So they are taken close by."""
        objective, rows = self._objective, self._surface.constraints
        if not objective.has_gradient:
            x = sidestep(objective, site.x, next(self._seeds))
            site = self._surface.project(site, x, rows.lower == rows.upper) or site
        self._region.admit(site)
        return objective.evaluate(site.x)

    def _tangent(self, point: Point) -> Plane:
        return Plane(point.x, point.f, self._of_f_itself(point).g)

    @quietly
    def _add(self, plane: Plane) -> None:
        """Differences give a linear piece many planes, too nearly parallel for the program."""
        if not self._objective.has_gradient:
            same = SAME_SLOPE * np.abs(plane.slope * self._sizes).max()
            others = [
                p for p in self._of_f if np.abs((p.slope - plane.slope) * self._sizes).max() > same
            ]
            self._of_f = deque(others, maxlen=self._most)
        self._of_f.append(plane)

    @quietly
    def _error(self, plane: Plane) -> float:
        return abs(self._point.f - plane.value - float(plane.slope @ (self._point.x - plane.at)))

    @quietly
    def _solve(self) -> tuple[Array, float, Array] | None:
        """The step, the fall that the planes predict, and the targets of the held constraints."""
        surface, point, sizes, weight = self._surface, self._point, self._sizes, self._weight
        cone = Cone(surface, self._site, point.g)
        linear, m, n = cone.program(), self._site.values.size, sizes.size
        linear.low[self._kinked], linear.high[self._kinked] = -np.inf, np.inf
        # The unknowns are the step, relative to the sizes, and the fall in units of `unit`.
        unit = max(float(np.abs(plane.slope * sizes).max()) for plane in self._of_f) or 1.0
        planes = [np.append(p.slope * sizes, -unit) for p in self._of_f]
        planes += [np.append(p.slope * sizes, 0) for p in self._of_constraints]
        room = [self._error(p) for p in self._of_f]
        room += [max(-p.value - float(p.slope @ (point.x - p.at)), 0) for p in self._of_constraints]
        ratios = sizes / surface.scale
        rows = np.vstack([np.c_[linear.normals * ratios, np.zeros(m)], planes])
        lengths = np.linalg.norm(rows, axis=1)
        units = np.r_[np.where(lengths > 0, lengths, 1), ratios, 1]
        low = np.r_[linear.low[:m], np.full(len(room), -np.inf), linear.low[m:], -np.inf] / units
        high = np.r_[linear.high[:m], room, linear.high[m:], np.inf] / units
        # The planes of linear pieces meet in ties, which round-off must not be asked to break.
        slack = np.zeros(units.size)
        slack[m : m + len(self._of_f)] = self._state.least_gain()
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
    def _restored(self, near: Site, x: Array, targets: Array) -> Site | None:
        surface, constraints = self._surface, self._surface.constraints
        x = surface.clip(x)
        pinned = (x == constraints.box_lower) | (x == constraints.box_upper)
        restored = surface.restore(near, x, targets, pinned)
        return None if restored is None else surface.site(*restored)

    @quietly
    def _feasible(self, x: Array, targets: Array) -> Site | None:
        """The trial made feasible. Failing that, the violated constraints gain planes."""
        surface, constraints = self._surface, self._surface.constraints
        plain = surface.site(surface.clip(x))
        if plain is None:
            self._weight *= SOFTER
            return None
        if surface.is_feasible(plain):
            return plain
        excess = constraints.excess(plain.values)
        violated = np.abs(excess) > plain.tolerance
        for row in np.flatnonzero(violated):
            side = np.sign(excess[row])
            self._of_constraints.append(
                Plane(plain.x, abs(excess[row]), side * plain.jacobian[row])
            )
        site = self._restored(plain, plain.x, np.where(violated, plain.values - excess, targets))
        return site if site is not None and surface.is_feasible(site) else None

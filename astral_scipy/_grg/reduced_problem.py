"""The constrained problem as one with bounds alone, for the shared monitor and its checks.

They work on F(x) = f(P(x)), where P restores the constraints that are active at the current point,
and any that x violates. The gradient of F is the Lagrangian's, g - J'm for the multipliers m.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.steps import CENTRAL_STEP
from astral_scipy._grg.differences import WideDifferences
from astral_scipy._grg.direction import Multipliers, TangentCone
from astral_scipy._grg.feasible_set import FeasibleSet, Linearisation
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly
from astral_scipy._requests import AxisValues, Points, Request, Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking

# An entry of g - J'm is round-off if it is below this fraction of its terms, |g| + |J|'|m|.
CANCELLED = 1e-10
# If an active constraint involves a variable, this fraction of the largest terms is added to its
# own.
LEAST_TERMS = 1e-4
# This many points are kept besides the latest one.
CACHED_POINTS = 4


class Iterate(NamedTuple):
    """A feasible point with all that is known there.

    `point.g` is the Lagrangian's gradient, and `point.true_gradient` is that of f.
    """

    point: Point
    linearisation: Linearisation
    cone: TangentCone
    multipliers: Multipliers

    @property
    def constraint_multipliers(self) -> Array:
        return self.multipliers.values[: self.linearisation.values.size]


class ReducedProblem:
    def __init__(self, feasible_set: FeasibleSet, objective: Objective) -> None:
        self.feasible_set, self._objective, self._box = feasible_set, objective, objective.box
        self._wide: WideDifferences | None = None
        if objective.differences is not None and feasible_set.constraints.lower.size:
            objective.differences.limit_steps(CENTRAL_STEP)
        self.current: Iterate | None = None
        self.best: Iterate | None = None  # This is kept while the current iterate is higher.
        self._iterates: list[Iterate] = []
        # Each entry holds an x that was asked for, and P(x).
        self._projections: list[tuple[Array, Linearisation]] = []

    def mark_feasible(self, linearisation: Linearisation) -> None:
        """Note that P leaves this point where it is."""
        self._remember(linearisation.x, linearisation)

    def _remember(self, x: Array, linearisation: Linearisation) -> None:
        self._projections = [*self._projections[-CACHED_POINTS:], (x, linearisation)]

    def project(self, x: Array) -> Linearisation | None:
        """Return P(x), or None if the constraints cannot be restored."""
        for asked, linearisation in self._projections:
            if x is asked or x is linearisation.x:
                return linearisation
        if self.current is None:
            return None
        here = self.current.linearisation
        found = here if x is here.x else self._restored(self.current, x)
        if found is not None:
            self._remember(x, found)
        return found

    def _restored(self, near: Iterate, x: Array) -> Linearisation | None:
        rows = self.feasible_set.constraints
        held = (near.constraint_multipliers != 0) | (rows.lower == rows.upper)
        return self.feasible_set.project(near.linearisation, x, held)

    def place(self, x: Array) -> Array:
        linearisation = self.project(x)
        # Since f has been evaluated at P(x), only differenced constraints can fail here.
        if linearisation is None:
            raise Stop(Status.RESTORATION_FAILED)
        return linearisation.x

    @quietly
    def reduce(self, point: Point) -> Point:
        """Turn a feasible point of f into one of F, which has the Lagrangian's gradient."""
        linearisation = self.project(point.x)
        assert linearisation is not None
        cone = TangentCone(self.feasible_set, linearisation, point.g)
        multipliers = cone.multipliers()
        weights = multipliers.values[: linearisation.values.size]
        terms = np.abs(point.g) + np.abs(weights) @ np.abs(linearisation.jacobian)
        terms += LEAST_TERMS * terms.max() * np.any(linearisation.jacobian[weights != 0], axis=0)
        g = point.g - weights @ linearisation.jacobian
        g[(np.abs(g) <= CANCELLED * terms) & (g != point.g)] = 0
        reduced = self._box.point(point.x, point.f, g)
        reduced.true_gradient = point.true_gradient
        iterate = Iterate(reduced, linearisation, cone, multipliers)
        self._iterates = [*self._iterates[-CACHED_POINTS:], iterate]
        return reduced

    def move_to(self, point: Point) -> Iterate:
        if self.current is None or self.current.point is not point:
            self.current = self.iterate_at(point)
        return self.current

    def iterate_at(self, point: Point) -> Iterate:
        known = self.current, self.best, *self._iterates
        return next(s for s in known if s and s.point is point)

    @quietly
    def secant(self, start: Iterate, end: Iterate) -> Secant:
        """Return the Lagrangian's secant, with the multipliers of the step's end at both ends."""
        weights, linearisation = end.constraint_multipliers, start.linearisation
        g = start.cone.g - weights @ linearisation.jacobian
        f = start.point.f + float(weights @ (end.linearisation.values - linearisation.values))
        return Secant(self._box.point(linearisation.x, f, g), end.point)

    def within(self, solver: Asking[Status]) -> Asking[Status]:
        """Pass on the solver's requests, with P(x) for x. Where P fails, the answer is NaN."""
        resume: Any = solver.send
        reply: Any = None
        while True:
            try:
                request = resume(reply)
            except StopIteration as finished:
                return finished.value  # type: ignore[no-any-return]
            try:
                resume, reply = solver.send, (yield from self._answer(request))
            except Stop as stop:
                resume, reply = solver.throw, stop

    def _answer(self, request: Request) -> Asking[Any]:
        if type(request) is Value:
            linearisation, near = (
                self.project(request.x),
                None if request.near is request.x else request.near,
            )
            return math.nan if linearisation is None else (yield Value(linearisation.x, near))
        if type(request) is Points:
            projections, values = (
                [self.project(x) for x in request.x],
                np.full(request.size, np.nan),
            )
            if feasible := [
                linearisation.x for linearisation in projections if linearisation is not None
            ]:
                found, _ = yield Points(np.array(feasible), False)
                values[[linearisation is not None for linearisation in projections]] = found
            return values, None
        if type(request) is AxisValues and self._is_wide(request):
            if self._wide is None or self._wide.linearisation.x is not request.x:
                linearisation = self.project(request.x)
                assert linearisation is not None
                self._wide = WideDifferences(self.feasible_set, linearisation)
            return (yield from self._wide.values(request))
        return (yield request)

    def _is_wide(self, request: AxisValues) -> bool:
        """Whether these differences are too wide to be taken off the constraints.

        Their steps are kept narrow unless noise in f would make them useless.
        """
        objective, is_constrained = self._objective, self.feasible_set.constraints.lower.size > 0
        if objective.has_gradient or objective.differences is None or not is_constrained:
            return False
        objective.differences.limit_steps(math.inf if objective.noise.is_known() else CENTRAL_STEP)
        x = request.x[request.indices]
        # Beside a bound, a central difference takes two steps to one side.
        narrow = 2.01 * CENTRAL_STEP * np.maximum(np.abs(x), 1)
        return bool(np.any(np.abs(request.entries - x) > narrow))

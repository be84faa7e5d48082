"""The feasible set, as the shared monitor and its checks see it.

They work on F(x) = f(P(x)), where P restores the constraints that are active at the current
point, and any that x violates. The gradient of F is the Lagrangian's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.steps import CENTRAL_STEP
from astral_scipy._grg.differences import WideDifferences
from astral_scipy._grg.direction import Cone, Multipliers
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly
from astral_scipy._requests import AxisValues, Points, Request, Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking

CANCELLED = 1e-10  # of its terms: an entry of the Lagrangian's gradient below this is round-off
LEAST_TERMS = 1e-4  # of the largest entry's, in a variable that an active constraint involves
REMEMBERED = 4  # points, besides the current one


class Station(NamedTuple):
    """A feasible point with all that is known there."""

    point: Point  # with the Lagrangian's gradient; its `true_gradient` is that of f
    site: Site
    cone: Cone
    multipliers: Multipliers

    @property
    def of_constraints(self) -> Array:
        return self.multipliers.values[: self.site.values.size]


class Region:
    def __init__(self, surface: Surface, objective: Objective) -> None:
        self.surface, self._objective, self._box = surface, objective, objective.box
        self._wide: WideDifferences | None = None
        if objective.differences is not None and surface.constraints.lower.size:
            objective.differences.limit_steps(CENTRAL_STEP)
        self.current: Station | None = None
        self.best: Station | None = None  # kept while the current one is higher
        self._stations: list[Station] = []
        self._sites: list[tuple[Array, Site]] = []  # each x that was asked for, and P(x)

    def admit(self, site: Site) -> None:
        """Note a site that is known to be feasible."""
        self._remember(site.x, site)

    def _remember(self, x: Array, site: Site) -> None:
        self._sites = [*self._sites[-REMEMBERED:], (x, site)]

    def site(self, x: Array) -> Site | None:
        """P(x), or None if the constraints cannot be restored."""
        for asked, site in self._sites:
            if x is asked or x is site.x:
                return site
        if self.current is None:
            return None
        found = self.current.site if x is self.current.site.x else self._restored(self.current, x)
        if found is not None:
            self._remember(x, found)
        return found

    def _restored(self, near: Station, x: Array) -> Site | None:
        rows = self.surface.constraints
        held = (near.of_constraints != 0) | (rows.lower == rows.upper)
        return self.surface.project(near.site, x, held)

    def place(self, x: Array) -> Array:
        site = self.site(x)
        if site is None:  # f has been evaluated there, so only differenced constraints do this
            raise Stop(Status.RESTORATION_FAILED)
        return site.x

    @quietly
    def reduce(self, point: Point) -> Point:
        """The point of f at a feasible x, as one of F."""
        site = self.site(point.x)
        assert site is not None
        cone = Cone(self.surface, site, point.g)
        multipliers = cone.multipliers()
        weights = multipliers.values[: site.values.size]
        terms = np.abs(point.g) + np.abs(weights) @ np.abs(site.jacobian)
        terms += LEAST_TERMS * terms.max() * np.any(site.jacobian[weights != 0], axis=0)
        g = point.g - weights @ site.jacobian
        g[(np.abs(g) <= CANCELLED * terms) & (g != point.g)] = 0
        reduced = self._box.point(point.x, point.f, g)
        reduced.true_gradient = point.true_gradient
        station = Station(reduced, site, cone, multipliers)
        self._stations = [*self._stations[-REMEMBERED:], station]
        return reduced

    def move_to(self, point: Point) -> Station:
        if self.current is None or self.current.point is not point:
            self.current = self.station(point)
        return self.current

    def station(self, point: Point) -> Station:
        known = self.current, self.best, *self._stations
        return next(s for s in known if s and s.point is point)

    @quietly
    def secant(self, start: Station, end: Station) -> Secant:
        """The step as the Lagrangian sees it, with the multipliers at its end."""
        weights, site = end.of_constraints, start.site
        g = start.cone.g - weights @ site.jacobian
        f = start.point.f + float(weights @ (end.site.values - site.values))
        return Secant(self._box.point(site.x, f, g), end.point)

    def within(self, solver: Asking[Status]) -> Asking[Status]:
        """The solver's requests, with each value asked for at P(x). Where that fails it is NaN."""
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
            site, near = self.site(request.x), None if request.near is request.x else request.near
            return math.nan if site is None else (yield Value(site.x, near))
        if type(request) is Points:
            sites, values = [self.site(x) for x in request.x], np.full(request.size, np.nan)
            if feasible := [site.x for site in sites if site is not None]:
                found, _ = yield Points(np.array(feasible), False)
                values[[site is not None for site in sites]] = found
            return values, None
        if type(request) is AxisValues and self._is_wide(request):
            if self._wide is None or self._wide.site.x is not request.x:
                site = self.site(request.x)
                assert site is not None
                self._wide = WideDifferences(self.surface, site)
            return (yield from self._wide.values(request))
        return (yield request)

    def _is_wide(self, request: AxisValues) -> bool:
        """Steps are kept narrow, as they leave the constraints, unless noise makes them useless."""
        objective, is_constrained = self._objective, self.surface.constraints.lower.size > 0
        if objective.has_gradient or objective.differences is None or not is_constrained:
            return False
        objective.differences.limit_steps(math.inf if objective.noise.is_known() else CENTRAL_STEP)
        x = request.x[request.indices]
        narrow = 2.01 * CENTRAL_STEP * np.maximum(np.abs(x), 1)  # two steps, beside a bound
        return bool(np.any(np.abs(request.entries - x) > narrow))

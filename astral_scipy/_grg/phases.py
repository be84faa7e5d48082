"""A whole run of `grg`: find a feasible start at which f is finite, and descend from it."""

import math
from collections.abc import Callable

import numpy as np

from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.ending import Ending
from astral_scipy._grg.feasibility import feasible_starts
from astral_scipy._grg.model import Model
from astral_scipy._grg.region import Region
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._interface.problem import Problem
from astral_scipy._status import Status, Stop
from astral_scipy._types import Asking

UNUSABLE = Status.NONFINITE_START, Status.NONFINITE_GRADIENT


class Phases:
    def __init__(self, problem: Problem, surface: Surface, model: Model) -> None:
        self._start, self._surface = problem.start, surface
        self._region = problem.objective.region = Region(surface, problem.objective)
        self._method = ReducedGradient(self._region, model)
        self.ending = Ending(self._region, self._method)
        self.run = problem.run()
        self._table = self.ending.table()
        self._site: Site | None = None

    def solve(self, is_late: Callable[[], bool]) -> Asking[Status]:
        def check_time() -> None:
            if is_late():
                raise Stop(Status.MAXTIME)

        status = Status.INFEASIBLE
        try:
            for site in feasible_starts(self._surface, self._start.x, check_time):
                if site is None:
                    break
                self._site, self._start.x = site, site.x
                if not self._surface.is_feasible(site):
                    break
                if (status := (yield from self._descend_from(site))) not in UNUSABLE:
                    break
        except Stop as stop:
            return stop.status
        return status

    def _descend_from(self, site: Site) -> Asking[Status]:
        self._region.admit(site)
        return self._region.within(
            self.run.solve(self._method, self._table, self.ending.kink_method)
        )

    def fields(self) -> dict[str, object]:
        """Those of the result that are `grg`'s own."""
        constraints, point = self._surface.constraints, self.run.point
        if self.run.state is None:
            values = self._site.values if self._site else constraints.values(point.x)
            return {
                "optimality": math.nan,
                "multipliers": np.full(values.size, np.nan),
                "constr_violation": constraints.violation(values),
            }
        station = self._region.station(point)
        return {
            "multipliers": station.of_constraints,
            "constr_violation": constraints.violation(station.site.values),
        }

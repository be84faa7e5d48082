"""A whole run of `grg`: find a feasible start at which f is finite, and descend from it."""

import math
from collections.abc import Callable

import numpy as np

from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.feasibility import feasible_starts
from astral_scipy._grg.model import Model
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Revisit
from astral_scipy._status import Criteria, Status, Stop
from astral_scipy._termination.start import Start
from astral_scipy._types import Asking, Function

UNUSABLE = Status.NONFINITE_START, Status.NONFINITE_GRADIENT


class Phases:
    def __init__(self, start: Start, surface: Surface, model: Model, criteria: Criteria) -> None:
        self._start, self._surface, self._model, self._criteria = start, surface, model, criteria
        self._site: Site | None = None
        self._descent: ReducedGradient | None = None

    @property
    def culprit(self) -> int | None:
        """The row of the constraint that a failure is due to."""
        return self._descent.culprit if self._descent else None

    def solve(self, is_late: Callable[[], bool], observer: Function | None) -> Asking[Status]:
        try:
            site, point = yield from self._find_start(is_late)
            first_length = self._start.scaling(point).length
            self._descent = descent = ReducedGradient(
                self._start.objective,
                self._criteria,
                self._surface,
                self._model,
                site,
                point,
                first_length,
            )
            status = yield from descent.solve(observer or (lambda *_: None))
            if status.code == 0:
                yield Revisit(descent.point.x)
        except Stop as stop:
            return stop.status
        return status

    def _find_start(self, is_late: Callable[[], bool]) -> Asking[tuple[Site, Point]]:
        def check_time() -> None:
            if is_late():
                raise Stop(Status.MAXTIME)

        status = Status.INFEASIBLE
        for site in feasible_starts(self._surface, self._start.x, check_time):
            if site is None:
                break
            self._site, self._start.x = site, site.x
            if not self._surface.is_feasible(site):
                break
            try:
                return site, (yield from self._start.evaluate())
            except Stop as stop:
                if (status := stop.status) not in UNUSABLE:
                    break
        raise Stop(status)

    def outcome(self) -> tuple[Point, int, dict[str, object]]:
        """The point, the iterations, and the result's fields that are `grg`'s own."""
        constraints, descent = self._surface.constraints, self._descent
        site = descent.site if descent else self._site
        point = descent.point if descent else self._start.known()
        m = constraints.lower.size
        fields: dict[str, object] = {
            "optimality": descent.optimality if descent else math.nan,
            "multipliers": descent.multipliers.values[:m] if descent else np.full(m, np.nan),
            "constr_violation": constraints.violation(
                site.values if site else constraints.values(point.x)
            ),
        }
        return point, descent.nit if descent else 0, fields

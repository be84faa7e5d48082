"""The second phase of the GRG method: descent along feasible curves."""

import math

import numpy as np

from astral_scipy._grg.curve import FeasibleCurve
from astral_scipy._grg.model import Model
from astral_scipy._grg.reduced_problem import Iterate, ReducedProblem
from astral_scipy._grg.search import AcceptedStep, Search
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._radius import Radius
from astral_scipy._run.monitor import Monitor
from astral_scipy._run.pairs import keep, recent_pairs
from astral_scipy._run.start import Scaling
from astral_scipy._status import Trigger
from astral_scipy._types import Asking


class ReducedGradient:
    def __init__(self, reduced: ReducedProblem, model: Model) -> None:
        self._reduced, self.model, self._radius = reduced, model, Radius()
        self.pairs = recent_pairs(reduced.feasible_set.scale.size)
        # This is true if the latest step ended on a new constraint.
        self._blocked = False
        self.search: Search | None = None  # The checks at the end read the latest search.

    def restart(self, point: Point, scaling: Scaling, afresh: bool) -> None:
        self._reduced.move_to(point)
        self._box, self._blocked = scaling.box, False
        self._radius.reset(scaling)
        if afresh:
            self.model.reset(scaling.box, scaling.first_curvature(point))

    def follow(self, secant: Secant, scaling: Scaling) -> None:
        keep(self.pairs, secant)
        self.model.learn(secant, secant.actual_change)
        self.restart(secant.trial, scaling, not secant.curvature > 0)

    def iterate(self, monitor: Monitor) -> Asking[Trigger | None]:
        here = self._reduced.move_to(monitor.state.point)
        hessian = self.model.at(here.point.x)
        with np.errstate(all="ignore"):
            direction = here.cone.direction(hessian, may_release=not self._blocked)
            slope, x = float(here.cone.g @ direction.d), here.point.x + direction.d
            length = float(np.abs(direction.d / self._box.scale).max())
            curve = FeasibleCurve(self._reduced.feasible_set, here.linearisation, direction)
        may_end, self._blocked = direction.limited or not self._blocked, False
        if not -math.inf < slope < 0:
            return Trigger.STALL if may_end else None
        if may_end and monitor.tests.predicts_convergence(x, slope / 2, self.model.is_newton):
            return Trigger.SMALL_GAIN
        self.search = Search(monitor, self._reduced, curve, slope)
        found = yield from self.search.run(
            1.0 if self.model.is_newton else min(self._radius.value / length, 1.0)
        )
        if not isinstance(found, AcceptedStep):
            return found
        self._radius.accepted(found.reached.t * length, 1.0)
        self._blocked = found.reached.blocked
        return self._accept(monitor, here, self._reduced.move_to(found.point), found.whole)

    def _accept(
        self, monitor: Monitor, start: Iterate, end: Iterate, whole: bool
    ) -> Trigger | None:
        secant = self._reduced.secant(start, end)
        monitor.note(secant)
        self.model.learn(secant, monitor.change(secant))
        if self.pairs and not np.array_equal(
            start.constraint_multipliers != 0, end.constraint_multipliers != 0
        ):
            self.pairs.forget()  # The pairs describe the curvature on another face.
        else:
            keep(self.pairs, Secant(start.point, end.point))
        return monitor.accept(secant, end.point.f - start.point.f, not whole)

"""When to stop. Cheap tests at each step raise a claim, which is examined before it stands."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from astral_scipy._core.doubts import Cause, Doubts
from astral_scipy._core.objective import Objective
from astral_scipy._core.openings import Opening, find_opening
from astral_scipy._core.options import Settings
from astral_scipy._core.settling import Settling
from astral_scipy._core.status import Status
from astral_scipy._core.tolerances import Gauge
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant

FLAT_ENOUGH = 0.9  # Wolfe's condition: a step that keeps more of its slope was too short
LBFGSB_GTOL = 1e-5  # with only ftol given, the run goes at least as far as L-BFGS-B's
# Steps that f cannot resolve go on while the gradient improves by a tenth within this many
# of them, plus a tenth of all steps so far. Differenced gradients see no further than f.
PATIENCE, PATIENCE_WITH_DIFFERENCES = 20, 2
FRUITLESS_RESTARTS = 3
WALL_MEMORY = 3  # steps for which a run counts as being by the wall that it met
CREEPING = 1e5  # tolerances: by a wall, less than this is no progress
WALL = 1e6  # a rise of this many times the size of f is a stand-in for "undefined"


class Trouble(Enum):
    STUCK = auto()  # no step is left to try


Claim = Status | Trouble | Cause | None


@dataclass(frozen=True)
class Resume:
    """A claim did not stand: go on from `point`, whose gradient may have been refined."""

    point: Point
    afresh: bool = False  # whether the model is to be forgotten
    lengths: Array | None = None  # new scales, in which the first step has length 1


class Referee:
    """Follows the trials of one run."""

    def __init__(self, objective: Objective, settings: Settings, gauge: Gauge) -> None:
        self._objective, self._settings, self.gauge = objective, settings, gauge
        self._settling, self._doubts = Settling(objective, gauge), Doubts(objective, gauge)
        self._lowest = self._restart_f = gauge.start_f
        self._steps = self._fruitless = self.rejections = 0
        self._may_refine = not objective.exact
        self._idle, self._idle_f, self._best_optimality = 0, gauge.start_f, 0.0
        self._wall_step = -math.inf  # when a trial last met a wall

    def change(self, secant: Secant) -> float:
        """The change in f. Where f cannot resolve it, the slopes at both ends can."""
        rise, resolution = secant.rise, self._objective.resolution(secant.point)
        if abs(rise) > resolution or abs(secant.estimate) > resolution:
            return rise
        # The ceiling keeps a wrong gradient from creeping uphill.
        ceiling = min(self._lowest + resolution, self.gauge.start_f)
        return secant.estimate if secant.trial.f <= ceiling else rise

    def stationary(self, point: Point) -> Status | None:
        if point.optimality <= (self._settings.gtol or 0.0):
            return Status.GTOL
        differences = self._objective.differences
        return Status.FLOOR if differences and differences.vanishes(point) else None

    def accepted(self, secant: Secant, change: float, cut_short: bool) -> Claim:
        """Judge a step. One that was cut short is no sign of convergence."""
        point, gtol, ftol = secant.trial, self._settings.gtol, self._settings.ftol
        resolution = self._objective.resolution(secant.point)
        if point.f < self._lowest:
            self._lowest = point.f
        self._steps, self.rejections = self._steps + 1, 0
        self._doubts.accepted(secant, resolution)
        if self.gauge.is_endless(point):
            return Status.UNBOUNDED
        if status := self.stationary(point):
            return status
        whole = not cut_short and secant.new_slope >= FLAT_ENOUGH * secant.slope
        if ftol and whole and -change <= ftol * max(abs(secant.point.f), abs(point.f), 1.0):
            return Status.FTOL
        settled = gtol is None and self._settling.has_settled(secant, -change, whole, resolution)
        if settled and (ftol is None or point.optimality <= LBFGSB_GTOL):
            return Status.SETTLED
        return Trouble.STUCK if self._idles(point, resolution) else None

    def rejected(self, point: Point, x: Array, change: float, slope: float) -> Claim:
        """Judge a trial at x, where f changed by `change` though the gradient said `slope`."""
        self.rejections += 1
        if change > WALL * max(abs(point.f), self.gauge.progress(point), -slope):
            self._wall_step = self._steps
        suspect = self._doubts.rejected(point, x, change, slope)
        if self.rejections < self._settings.maxls:
            return self._doubts.inquire(point, self._may_refine) if suspect else None
        # Rejections at the floor of f, or for a wrong gradient, are not the limit's fault.
        if max(change, -slope) <= self.gauge.tolerance(point):
            return Trouble.STUCK
        return self._doubts.inquire(point, self._may_refine) or Status.MAXLS

    def _idles(self, point: Point, resolution: float) -> bool:
        by_wall = self._wall_step >= 0 and self._is_by_wall()
        least = CREEPING * self.gauge.tolerance(point) if by_wall else resolution
        if point.f < self._idle_f - least or point.optimality < 0.9 * self._best_optimality:
            self._idle, self._idle_f, self._best_optimality = 0, point.f, point.optimality
            return False
        self._idle += 1
        exact = self._objective.exact
        return self._idle > (PATIENCE + self._steps // 10 if exact else PATIENCE_WITH_DIFFERENCES)

    def examine(self, claim: Status | Trouble | Cause, point: Point) -> Status | Resume:
        """Let a claim stand, put the truth in its place, or send the solver on."""
        if isinstance(claim, Status) and claim.code != 0:
            return claim
        stuck = claim is Trouble.STUCK
        cause = claim if isinstance(claim, Cause) else self._doubts.inquire(point, self._may_refine)
        self._doubts.clear()
        self._idle = self.rejections = 0
        if cause is Cause.GRADIENT:
            opening = self._opening(point)
            return Status.BLOCKED if opening and opening.lengths is None else Status.WRONG_GRADIENT
        if cause is Cause.NOISE and self._objective.exact:
            return Resume(point)
        if cause or (stuck and self._may_refine):
            return self._refine(point, afresh=cause is Cause.NOISE)
        if not isinstance(claim, Status):
            # A model that has led somewhere may since have gone bad.
            if self._has_gained(point) and self._may_restart(point):
                return Resume(point, afresh=True)
            return self._unless_open(Status.FLOOR, point)
        return self._unless_open(claim, point) if claim is Status.SETTLED else claim

    def _refine(self, point: Point, afresh: bool) -> Status | Resume:
        """Difference again, centrally and with what is now known of the noise."""
        assert self._objective.differences is not None
        self._objective.differences.central, self._may_refine = True, False
        refined = self._objective.point(point.x, point.f)
        return Resume(refined, afresh) if refined.finite else Status.BLOCKED

    def _unless_open(self, success: Status, point: Point) -> Status | Resume:
        opening = self._opening(point)
        if opening is None:
            return success
        if opening.lengths is None:
            return Status.BLOCKED
        if self._may_restart(point):
            return Resume(point, True, opening.lengths)
        return Status.BLOCKED if self._is_by_wall() else Status.NO_DESCENT

    def _opening(self, point: Point) -> Opening | None:
        tolerance = max(self.gauge.tolerance(point), self._settling.vanished(point))
        curvatures = self._settling.take_curvatures(point)
        return find_opening(self._objective, point, curvatures, tolerance)

    def _has_gained(self, point: Point) -> bool:
        least = self.gauge.tolerance(point) * (CREEPING if self._is_by_wall() else 1)
        return self._restart_f - point.f > least

    def _is_by_wall(self) -> bool:
        return self._steps - self._wall_step <= WALL_MEMORY

    def _may_restart(self, point: Point) -> bool:
        self._fruitless = 0 if self._has_gained(point) else self._fruitless + 1
        self._restart_f = point.f
        return self._fruitless <= FRUITLESS_RESTARTS

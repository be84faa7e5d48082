"""The convergence tests, which cost no evaluation. Each returns a Trigger or None."""

from typing import Any

from cython import bint

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import Trigger
from astral_scipy._termination.tolerances import LBFGSB_GTOL, SHORT_GRADIENT, Tolerances
from astral_scipy._types import Array

FLAT_ENOUGH = 0.9  # Wolfe's condition: a step that keeps more of its slope was short
# Relative to x: the longest step that is left untaken. A Newton step gains far more digits.
SMALL_MOVE, NEWTON_MOVE = 2e-5, 1e-7
# Where L-BFGS-B's gradient test holds, and the gradient promises less than this much of |f|, the
# tolerance is this much of f's size. That keeps a run from walking a plateau to its end.
LEVEL_PROMISE, LEVEL_GAIN = 1e-4, 2e-6


class ConvergenceTests:
    """`gtol` and `ftol` are the user's, or None."""

    def __init__(self, objective: Objective, tolerances: Tolerances, gtol: Any, ftol: Any) -> None:
        self.objective, self.tolerances = objective, tolerances
        self.gtol: float = gtol or 0.0
        self.ftol: float = ftol or 0.0
        self.by_default, self.has_ftol = gtol is None, ftol is not None
        self.usual_gtol: float = LBFGSB_GTOL

    def meets_gtol(self, point: Point) -> bool:
        return point.optimality <= self.gtol

    def by_ftol(self, point: Point) -> float:
        """The gain that the user's `ftol` lets go."""
        return self.ftol * max(abs(point.f), 1)

    def at_point(self, point: Point) -> Trigger | None:
        if self.meets_gtol(point):
            return Trigger.GTOL
        if self.objective.differences is not None and self.objective.differences.vanishes(point):
            return Trigger.LOST_GRADIENT
        return None

    def is_settled(
        self, point: Point, x: Array, predicted: float, by_newton: bint, cut_short: bint = False
    ) -> bool:
        """Whether the step to x, for which a model predicts this change, is not worth a trial."""
        aim = max(self.tolerances.aim(point), self.level_gain(point))
        if self.ftol:
            aim = min(aim, self.by_ftol(point))
        if not self.objective.exact:  # an exact gradient leads further than f can see
            aim = max(aim, self.objective.noise.at(point.f) / 2)
        if -predicted > aim or not self.applies_default(point):
            return False
        if not cut_short and self.has_small_gradient(point):
            return True
        return self.hardly_moves(point, x, by_newton)

    def hardly_moves(self, point: Point, x: Array, by_newton: bint) -> bool:
        """A variable that matters little to f is wanted too. One that started at zero has no size
        of its own, so the largest one's counts as well.
        """
        small = NEWTON_MOVE if by_newton else SMALL_MOVE
        if point.relative_distance(self.objective.box, self.objective.typical, x) > small:
            return False
        return point.distance(x) <= small * point.size

    def has_small_gradient(self, point: Point) -> bool:
        """L-BFGS-B's test, made stricter for an f in small units."""
        return point.optimality <= self.usual_gtol * min(self.tolerances.extent(point), 1)

    def tolerance(self, point: Point) -> float:
        """The gain that a probe looks for."""
        return max(self.tolerances.f_tolerance(point), self.level_gain(point))

    def level_gain(self, point: Point) -> float:
        if point.optimality > self.usual_gtol or not self.by_default:
            return 0.0
        is_level = self.objective.first_order_gain(point) <= LEVEL_PROMISE * abs(point.f)
        return LEVEL_GAIN * self.tolerances.size(point) if is_level else 0.0

    def applies_default(self, point: Point) -> bool:
        """With only `ftol` given, the run goes at least as far as L-BFGS-B's."""
        return self.by_default and (not self.has_ftol or point.optimality <= self.usual_gtol)

    def after_step(self, secant: Secant, gain: float, cut_short: bint) -> Trigger | None:
        """A step that was cut short, or that left f as steep, is no sign of convergence."""
        if self.tolerances.is_unbounded(secant.trial):
            return Trigger.UNBOUNDED
        trigger = self.at_point(secant.trial)
        if trigger is not None or cut_short or secant.new_slope < FLAT_ENOUGH * secant.slope:
            return trigger
        allowed = max(self.by_ftol(secant.point), self.by_ftol(secant.trial))
        return Trigger.FTOL if self.ftol and gain <= allowed else None

    def after_rejection(self, point: Point, change: float, slope: float) -> Trigger | None:
        """A whole step may promise so little that slight noise in f hides its gain."""
        at_stake = max(abs(change), -slope)
        return Trigger.FTOL if self.ftol and at_stake <= self.by_ftol(point) else None

    def is_short(self, point: Point, tolerance: float) -> bool:
        """Whether the gradient is as small as it is where a smooth f is within tolerance."""
        short: float = SHORT_GRADIENT * tolerance
        return self.objective.first_order_gain(point) <= short

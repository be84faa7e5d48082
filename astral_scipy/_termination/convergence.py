"""The convergence tests, which cost no evaluation. Each returns a Trigger or None."""

from cython import bint

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import Trigger
from astral_scipy._termination.curvatures import Curvatures
from astral_scipy._termination.tolerances import (
    LBFGSB_FTOL,
    LBFGSB_GTOL,
    SHORT_GRADIENT,
    SMALL_MOVE,
    SUSPICIOUS,
    Tolerances,
)

FLAT_ENOUGH = 0.9  # Wolfe's condition: a step that keeps more of its slope was short
NEAR = 1e3  # times a small gain: from here on, steps show the curvature at the end


class ConvergenceTests:
    """`gtol` and `ftol` are the user's, or None."""

    def __init__(
        self, objective: Objective, tolerances: Tolerances, gtol: object, ftol: object
    ) -> None:
        self.objective, self.tolerances = objective, tolerances
        self.gtol, self.ftol = gtol or 0.0, ftol or 0.0
        self.by_default, self.has_ftol = gtol is None, ftol is not None
        self.curvatures = None

    def meets_gtol(self, point: Point) -> bool:
        return point.optimality <= self.gtol

    def at_point(self, point: Point) -> Trigger | None:
        if self.meets_gtol(point):
            return Trigger.GTOL
        if self.objective.differences is not None and self.objective.differences.vanishes(point):
            return Trigger.LOST_GRADIENT
        return None

    def after_step(
        self, secant: Secant, gain: float, cut_short: bint, resolution: float
    ) -> Trigger | None:
        """A step that was cut short, or that left f as steep, is no sign of convergence."""
        point = secant.trial
        if gain <= NEAR * LBFGSB_FTOL * abs(point.f) and secant.curvature > resolution:
            self.tolerances.note_bend(secant.curvature / self.move(secant) ** 2)
        if self.tolerances.is_unbounded(point):
            return Trigger.UNBOUNDED
        trigger = self.at_point(point)
        if trigger is not None:
            return trigger
        whole = not cut_short and secant.new_slope >= FLAT_ENOUGH * secant.slope
        if whole and self.ftol and gain <= self.ftol * max(abs(secant.point.f), abs(point.f), 1):
            return Trigger.FTOL
        settled = self.has_settled(secant, gain) and whole
        if not self.by_default:
            return None
        # With only ftol given, the run goes at least as far as L-BFGS-B's.
        if settled and (not self.has_ftol or point.optimality <= LBFGSB_GTOL):
            return Trigger.SMALL_GAIN
        return Trigger.SMALL_GRADIENT if self.has_small_gradient(secant) else None

    def after_rejection(
        self, point: Point, change: float, slope: float, whole: bint
    ) -> Trigger | None:
        """A step may promise so little that slight noise in f hides its gain."""
        at_stake = max(abs(change), -slope)
        tolerance = self.tolerances.f_tolerance(point)
        if whole and self.ftol and at_stake <= self.ftol * max(abs(point.f), 1):
            return Trigger.FTOL
        if not self.by_default or self.has_ftol or at_stake > tolerance:
            return None
        return Trigger.SMALL_GAIN if self.is_short(point, tolerance) else None

    def is_short(self, point: Point, tolerance: float) -> bool:
        """Whether the gradient is as small as it is where a smooth f is within tolerance."""
        return self.objective.first_order_gain(point) <= SHORT_GRADIENT * tolerance

    def has_settled(self, secant: Secant, gain: float) -> bool:
        point = secant.trial
        small, zero = LBFGSB_FTOL * self.tolerances.size(point), self.tolerances.zero(point)
        if abs(point.f) <= zero:
            small = NEAR * zero
        if gain > NEAR * small:
            self.curvatures = None
            return False
        self.curvatures_so_far().add(secant)
        return gain <= small and self.move(secant) <= SMALL_MOVE

    def has_small_gradient(self, secant: Secant) -> bool:
        """L-BFGS-B's test, where it is right: the gradient is small in any units too."""
        point, tolerances = secant.trial, self.tolerances
        if point.optimality > LBFGSB_GTOL:
            return False
        # Where the minimum is zero, it is the progress that shows the units of f. If they are
        # small it is discounted, so that the answer is as accurate as in units near 1.
        size = max(abs(point.f), min(tolerances.progress(point), 1) ** 2 / 10)
        if self.objective.first_order_gain(point) > LBFGSB_GTOL * size:
            return False
        self.curvatures_so_far().add(secant)
        gain = max(LBFGSB_GTOL * tolerances.size(point), SUSPICIOUS * tolerances.f_tolerance(point))
        return not self.curvatures.exceed(point, gain)

    def move(self, secant: Secant) -> float:
        return secant.relative_length(self.objective.box, self.objective.typical)

    def curvatures_so_far(self) -> Curvatures:
        if self.curvatures is None:
            self.curvatures = Curvatures(self.objective)
        self.curvatures.add_differences()
        return self.curvatures

    def take_curvatures(self) -> Curvatures:
        """What the latest steps have shown of the curvature; then start over."""
        curvatures, self.curvatures = self.curvatures_so_far(), None
        return curvatures

"""The convergence tests that cost no evaluation. The table says what follows their triggers."""

from cython import bint

from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import LBFGSB_GTOL, Trigger
from astral_scipy._types import Array

WOLFE = 0.9  # A step that keeps more of its slope than this was short (Wolfe's condition).
# A step that moves no variable by more than this fraction of its size may be left untaken. A Newton
# step gains far more digits, so it is taken down to the second fraction.
X_TOL, NEWTON_X_TOL = 2e-5, 1e-7
# Steps that f cannot resolve go on while the projected gradient falls to GRADIENT_FALL of its
# length within this many of them, plus a tenth of all steps so far. Differenced gradients see no
# further than f does, so they get fewer.
PATIENCE, PATIENCE_WITH_DIFFERENCES, GRADIENT_FALL = 20, 2, 0.9


class ConvergenceTests:
    def __init__(self, state: IterationState) -> None:
        self.state, self.objective, self.tolerances = state, state.objective, state.tolerances
        self.has_gtol = state.criteria.gtol is not None
        self.has_ftol = state.criteria.ftol is not None
        self.lbfgsb_gtol: float = LBFGSB_GTOL
        # These count the steps and the trials since the last progress, and describe that point.
        self.idle_steps = self.idle_trials = 0
        self.idle_f, self.idle_optimality = state.point.f, 0.0

    def at_point(self) -> Trigger | None:
        """Test the gradient at the current point."""
        if self.state.meets_gtol():
            return Trigger.GTOL if self.has_gtol or self.has_ftol else Trigger.ZERO_GRADIENT
        differences = self.objective.differences
        if differences is not None and differences.vanishes(self.state.point):
            return Trigger.LOST_GRADIENT
        return None

    def predicts_convergence(
        self, x: Array, predicted: float, by_newton: bint, cut_short: bint = False
    ) -> bool:
        """Whether the step to x, for which a model predicts this change, is not worth a trial."""
        point: Point = self.state.point
        allowed = max(self.tolerances.final_tol(point), self.state.plateau_gain())
        if self.tolerances.user_tol:  # `fatol` asks nothing of x or of the gradient.
            return -predicted <= allowed and not cut_short
        if self.tolerances.ftol:
            allowed = min(allowed, self.tolerances.ftol_gain(point))
        if -predicted > allowed or not self.uses_default_rule(point):
            return False
        if not cut_short and self.has_small_gradient(point):
            return True
        if not cut_short and self.state.nit and self.state.start_was_solved():
            return True  # Such a start is not worth polishing.
        return self.meets_x_tol(point, x, NEWTON_X_TOL if by_newton else X_TOL)

    def uses_default_rule(self, point: Point) -> bool:
        """A `gtol` turns the rule off. With `ftol` alone, L-BFGS-B's gradient test must hold."""
        return not self.has_gtol and (not self.has_ftol or point.optimality <= self.lbfgsb_gtol)

    def has_small_gradient(self, point: Point) -> bool:
        """Apply L-BFGS-B's gradient test, made stricter for an f in small units."""
        return point.optimality <= self.lbfgsb_gtol * min(self.tolerances.f_range(point), 1)

    def meets_x_tol(self, point: Point, x: Array, x_tol: float) -> bool:
        """This test lets a variable converge even if it matters little to f.

        A variable that started at zero has no size of its own, so the largest one's counts too.
        """
        if point.relative_distance(self.objective.box, self.objective.typical, x) > x_tol:
            return False
        return point.distance(x) <= x_tol * point.size

    def after_step(self, secant: Secant, gain: float, cut_short: bint) -> Trigger | None:
        """A step that was cut short, or that left f as steep, says nothing about `ftol`."""
        if self.state.is_unbounded(secant.trial):
            return Trigger.UNBOUNDED
        trigger, tolerances = self.at_point(), self.tolerances
        if trigger is not None or cut_short or secant.new_slope < WOLFE * secant.slope:
            return trigger
        allowed = max(tolerances.ftol_gain(secant.point), tolerances.ftol_gain(secant.trial))
        return Trigger.FTOL if tolerances.ftol and gain <= allowed else None

    def after_rejection(self, change: float, slope: float) -> Trigger | None:
        """A whole step may predict so small a gain that slight noise in f hides it."""
        allowed = self.tolerances.ftol_gain(self.state.point)
        return (
            Trigger.FTOL if self.tolerances.ftol and max(abs(change), -slope) <= allowed else None
        )

    def count_trial(self) -> None:
        self.idle_trials += 1

    def reset_stall(self) -> None:
        self.idle_steps = self.idle_trials = 0

    def has_stalled(self, least_fall: float) -> bool:
        """Count a step, and say whether neither f nor the gradient has fallen for too long."""
        point: Point = self.state.point
        has_fallen: bint = point.f < self.idle_f - least_fall
        if has_fallen or point.optimality < GRADIENT_FALL * self.idle_optimality:
            self.reset_stall()
            self.idle_f, self.idle_optimality = point.f, point.optimality
            return False
        self.idle_steps += 1
        if self.objective.has_gradient:
            return max(self.idle_steps, self.idle_trials) > PATIENCE + self.state.nit // 10
        return self.idle_steps > PATIENCE_WITH_DIFFERENCES

"""The state of a run, which alone changes the current point and counts the iterations."""

from typing import Any

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.budget import SafeguardBudget
from astral_scipy._iteration.tolerances import LEAST_PROGRESS, PLATEAU_GAIN, Tolerances
from astral_scipy._kernels.arithmetic import CompactBFGS, Point, Secant
from astral_scipy._status import LBFGSB_GTOL, Criteria, Trigger
from astral_scipy._types import Function

UNBOUNDED = 1e50  # No model has parameters this many times larger than its start.
MILESTONE_SPACING = 1.25  # f is recorded each time that the iterations have grown by this factor.
PLATEAU_SLOPE = 1e-4  # On a plateau, the scaled gradient is below this fraction of |f|.
# A scaled gradient below this fraction of |f| is taken to show that x is nearly a solution.
NEARLY_SOLVED = 0.1


class IterationState:
    """Other objects read `point`, and change it only through `move_to`.

    `observer(point, nit)`, unless it is None, is told of each iteration. The method keeps its
    latest steps and changes of the gradient in `pairs`, for the verification at the end. The
    `evaluator` counts the calls of f, and knows the lowest trial.
    """

    def __init__(
        self,
        objective: Objective,
        evaluator: Any,
        start: Point,
        criteria: Criteria,
        observer: Function | None,
        pairs: CompactBFGS | None,
        earlier_progress: float,
    ) -> None:
        self.objective, self.point, self.criteria = objective, start, criteria
        self.observer, self.pairs = observer, pairs
        self.tolerances = Tolerances(objective.noise, start.f, criteria, earlier_progress)
        self.evaluator, self.budget = evaluator, SafeguardBudget(objective, start.f)
        self.maxiter, self.gtol = criteria.maxiter, criteria.gtol or 0.0
        has_plateau_rule = criteria.gtol is None and criteria.fatol is None
        self.plateau_gtol = LBFGSB_GTOL if has_plateau_rule else -1.0
        self.milestones, self.next_milestone = [(0, start.f)], 1.0
        self.nit, self.lowest_f, self.start_size = 0, start.f, start.size

    def move_to(self, point: Point) -> None:
        self.point, self.lowest_f = point, min(self.lowest_f, point.f)
        if self.objective.differences is not None:
            tolerances = self.tolerances
            self.objective.differences.note_scales(tolerances.depth(point), tolerances.f_tol(point))

    def count(self, point: Point) -> None:
        """Count an iteration that has reached this point, which need not be the current one."""
        self.nit += 1
        if self.nit >= self.next_milestone:
            self.milestones.append((self.nit, self.point.f))
            self.next_milestone = MILESTONE_SPACING * self.nit
        if self.observer is not None:
            self.observer(point, self.nit)

    def late_gain(self) -> float:
        """Return how far f has fallen in about the latter half of the iterations."""
        return float(min([f for nit, f in self.milestones if 2 * nit <= self.nit]) - self.point.f)

    def note_curvature(self, secant: Secant) -> None:
        """Take in the curvature along a short step, unless it is mere noise."""
        objective = self.objective
        if secant.curvature > (
            0 if objective.has_gradient else self.tolerances.f_noise(self.point)
        ):
            self.tolerances.note_curvature(
                secant.scaled_curvature(objective.box, objective.typical)
            )

    def limit(self) -> Trigger | None:
        return Trigger.MAXITER if self.nit >= self.maxiter else None

    def least_gain(self) -> float:
        return self.tolerances.least_gain(self.point)

    def allowed_gain(self) -> float:
        """Return the gain that a verification lets go."""
        return max(self.least_gain(), self.tolerances.user_tol, self.plateau_gain())

    def start_was_solved(self) -> bool:
        """Whether the run has hardly improved on its start, and the gradient agrees with that."""
        point = self.point
        if self.tolerances.progress(point) > LEAST_PROGRESS * self.least_gain():
            return False
        is_short = self.objective.scaled_gradient_norm(point) < NEARLY_SOLVED * abs(point.f)
        return bool(is_short or point.optimality <= LBFGSB_GTOL)

    def is_over_budget(self, worthwhile: float) -> bool:
        """Whether the safeguards have spent too much since f last fell by `worthwhile`."""
        return bool(self.budget.is_exhausted(self.point.f, self.evaluator.nfev, worthwhile))

    def plateau_gain(self) -> float:
        """Return the gain that may be left if x is on a plateau, and 0 elsewhere.

        On a plateau L-BFGS-B's gradient test holds, and the scaled gradient is tiny beside |f|.
        Walking to its end would take many steps, each for a slight gain.
        """
        point = self.point
        if point.optimality > self.plateau_gtol:
            return 0.0
        if self.objective.scaled_gradient_norm(point) > PLATEAU_SLOPE * abs(point.f):
            return 0.0
        return float(PLATEAU_GAIN * self.tolerances.relative_tol(point))

    def meets_gtol(self) -> bool:
        """Without a `gtol` of the user's, only a projected gradient of zero meets it."""
        return self.point.optimality <= self.gtol * self.objective.gradient_factor

    def gradient_exceeds(self, multiple: float) -> bool:
        """Whether the scaled gradient is longer than this multiple of `least_gain`."""
        return self.objective.scaled_gradient_norm(self.point) > multiple * self.least_gain()

    def is_unbounded(self, point: Point) -> bool:
        """Whether x or f at this point is so far beyond the start that f has no minimum."""
        if point.size > UNBOUNDED * max(self.start_size, 1):
            return True
        return point.f < -UNBOUNDED * UNBOUNDED * max(abs(self.tolerances.start_f), 1)

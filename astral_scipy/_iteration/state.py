"""The state of a run, which alone changes the current point and counts the iterations."""

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import PLATEAU_GAIN, Tolerances
from astral_scipy._kernels.arithmetic import CompactBFGS, Point
from astral_scipy._status import LBFGSB_GTOL, Criteria, Trigger
from astral_scipy._types import Array, Function

UNBOUNDED = 1e50  # No model has parameters this many times larger than its start.
PLATEAU_SLOPE = 1e-4  # On a plateau, the scaled gradient is below this fraction of |f|.


class IterationState:
    """Other objects read `point`, and change it only through `move_to`.

    `observer(point, nit)`, unless it is None, is told of each iteration. The method keeps its
    latest steps and changes of the gradient in `pairs`, for the verification at the end.
    """

    def __init__(
        self,
        objective: Objective,
        start: Point,
        criteria: Criteria,
        observer: Function | None,
        pairs: CompactBFGS | None,
        earlier_progress: float,
    ) -> None:
        self.objective, self.point, self.criteria = objective, start, criteria
        self.observer, self.pairs = observer, pairs
        self.tolerances = Tolerances(objective.noise, start.f, criteria, earlier_progress)
        self.maxiter, self.gtol = criteria.maxiter, criteria.gtol or 0.0
        self.plateau_gtol = LBFGSB_GTOL if criteria.gtol is None else -1.0
        self.nit, self.lowest_f, self.start_size = 0, start.f, start.size

    def move_to(self, point: Point) -> None:
        self.point, self.lowest_f = point, min(self.lowest_f, point.f)
        if self.objective.differences is not None:
            self.objective.differences.note_depth(self.tolerances.depth(point))

    def count(self, point: Point) -> None:
        """Count an iteration that has reached this point, which need not be the current one."""
        self.nit += 1
        if self.observer is not None:
            self.observer(point, self.nit)

    def note_curvature(self, x: Array, curvature: float) -> None:
        """Take in s'Hs for the step s from the current point to x, unless it is mere noise."""
        objective, point = self.objective, self.point
        if curvature > (0 if objective.has_gradient else self.tolerances.f_noise(point)):
            length = point.relative_distance(objective.box, objective.typical, x)
            self.tolerances.note_curvature(curvature / length / length)

    def limit(self) -> Trigger | None:
        return Trigger.MAXITER if self.nit >= self.maxiter else None

    def least_gain(self) -> float:
        return self.tolerances.least_gain(self.point)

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
        return self.point.optimality <= self.gtol

    def gradient_exceeds(self, multiple: float) -> bool:
        """Whether the scaled gradient is longer than this multiple of `least_gain`."""
        return self.objective.scaled_gradient_norm(self.point) > multiple * self.least_gain()

    def is_unbounded(self, point: Point) -> bool:
        """Whether x or f at this point is so far beyond the start that f has no minimum."""
        if point.size > UNBOUNDED * max(self.start_size, 1):
            return True
        return point.f < -UNBOUNDED * UNBOUNDED * max(abs(self.tolerances.start_f), 1)

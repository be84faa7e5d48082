"""The start of a run: its evaluation, and whether it is a solution already."""

import math

import numpy as np

from astral_scipy._kernels import (
    FORWARD_STEP,
    LBFGSB_FTOL,
    LBFGSB_GTOL,
    SETTLED_MOVE,
    SOLVED_MOVE,
    AxisValues,
    Curvatures,
    Objective,
    Point,
    Scaling,
    Secant,
    Value,
    first_order_gain,
    natural_length,
)
from astral_scipy._quiet import quietly_asking
from astral_scipy._status import Status, Stop, Trigger
from astral_scipy._types import Array, Asking


class Start:
    """`first_length` is that of the first step, in units of the box's scale, if it is given."""

    def __init__(self, objective: Objective, x: Array, first_length: float | None) -> None:
        self.objective, self.x, self._first_length = objective, x, first_length
        self._f, self._g = math.nan, None

    def evaluate(self, rough: bool = False) -> Asking[Point]:
        """The first point. If the run cannot start there, `known` has what was found."""
        self._f = yield Value(self.x)
        if not math.isfinite(self._f):
            raise Stop(Status.NONFINITE_START)
        point = yield from self.objective.point(self.x, self._f, None, rough)
        if not point.finite:
            point = yield from self.objective.refined(point)
        if not point.finite:
            self._g = point.g
            raise Stop(Status.NONFINITE_GRADIENT)
        del self.x  # a large problem needs its storage again
        return point

    def known(self) -> Point:
        g = np.full(self.x.size, np.nan) if self._g is None else self._g
        return Point(self.objective.box, self.x, self._f, g)

    def scaling(self, point: Point) -> Scaling:
        box, typical = self.objective.box, self.objective.typical
        return Scaling(box, self._first_length or natural_length(box, point, typical))


def may_be_solved(objective: Objective, point: Point) -> bool:
    """Whether the gradient is tiny beside f or, as at a minimum of zero, f beside the gradient."""
    if first_order_gain(objective, point) <= LBFGSB_GTOL * abs(point.f):
        return True
    return point.optimality <= LBFGSB_GTOL and abs(point.f) <= LBFGSB_GTOL * point.sensitivity


@quietly_asking
def check_solved(objective: Objective, point: Point) -> Asking[Trigger | None]:
    """Measure each variable's curvature once, and see how far that leaves it to go.

    There is no progress yet to measure a gain by, and a plateau has a tiny gradient too.
    """
    box, sizes = objective.box, objective.magnitudes(point)
    free = np.flatnonzero(point.free)
    inward = -point.active_mask(box)
    downhill = np.where(inward, inward, -np.copysign(1, point.g)) * sizes * point.free
    slopes = np.abs(point.g)
    if objective.exact:
        # One call, which is close enough to be the run's last.
        end = yield from objective.evaluate(box.move(point, downhill, FORWARD_STEP)[0], point.x)
        if end is None or not (secant := Secant(point, end)).curvature > 0:
            return None
        least = Curvatures(objective)
        least.add(secant)
        curvatures, bounds = np.abs((end.g - point.g) / (end.x - point.x))[free], least.bounds[free]
    else:
        assert objective.differences is not None
        errors = objective.differences.errors()
        slopes += errors
        ends = box.move(point, downhill, SETTLED_MOVE)[0]
        changes = (yield AxisValues(point.x, free, ends[free])) - point.f
        if not np.all((changes > objective.noise.resolution(point)) & (changes < math.inf)):
            return None
        curvatures = bounds = 2 * changes / (ends - point.x)[free] ** 2
        # Where the gradient is zero, a forward difference sees the curvature alone.
        bias = FORWARD_STEP * sizes[free] * curvatures / 2
        if np.all(np.abs(np.abs(point.g[free]) - bias) <= errors[free] + SETTLED_MOVE**0.5 * bias):
            return Trigger.ZERO_GRADIENT

    slopes, sizes = slopes[free], sizes[free]
    moves = np.where(slopes > 0, slopes / curvatures / sizes, 0.0)
    small_gain = slopes / bounds * slopes <= LBFGSB_FTOL * abs(point.f)
    solved = (moves <= SOLVED_MOVE) | (small_gain & (slopes.max() <= LBFGSB_GTOL))
    return Trigger.SOLVED_START if solved.all() else None

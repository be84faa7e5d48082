"""Whether a start with a tiny gradient is a solution already."""

import math

import numpy as np

from astral_scipy._derivatives.differences import FORWARD_STEP, WIDEST_STEP
from astral_scipy._derivatives.kinks import random_direction
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import AxisValues, Value
from astral_scipy._status import Trigger
from astral_scipy._termination.curvatures import Curvatures
from astral_scipy._termination.negative_curvature import turned_inward
from astral_scipy._termination.tolerances import LBFGSB_FTOL, LBFGSB_GTOL, SMALL_MOVE
from astral_scipy._types import Asking

SOLVED_MOVE = 1e-6  # relative to a variable: with less to go, it is at its solution
DOMINANT = 100.0  # a change this many times what the slope explains is not due to the slope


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
        ends = box.move(point, downhill, SMALL_MOVE)[0]
        changes = (yield AxisValues(point.x, free, ends[free])) - point.f
        resolution = objective.noise.resolution(point)
        if np.any(changes < -resolution - DOMINANT * slopes[free] * np.abs(ends - point.x)[free]):
            return Trigger.ZERO_GRADIENT  # f falls by its curvature, as from a maximum
        if not np.all((changes > resolution) & (changes < math.inf)):
            return None
        curvatures = bounds = 2 * changes / (ends - point.x)[free] ** 2
        # Where the gradient is zero, a forward difference sees the curvature alone.
        bias = FORWARD_STEP * sizes[free] * curvatures / 2
        if np.all(np.abs(np.abs(point.g[free]) - bias) <= errors[free] + bias / DOMINANT):
            return Trigger.ZERO_GRADIENT

    slopes, sizes = slopes[free], sizes[free]
    moves = np.where(slopes > 0, slopes / curvatures / sizes, 0.0)
    small_gain = slopes / bounds * slopes <= LBFGSB_FTOL * abs(point.f)
    solved = (moves <= SOLVED_MOVE) | (small_gain & (slopes.max() <= LBFGSB_GTOL))
    return Trigger.SOLVED_START if solved.all() else None


def check_level(objective: Objective, point: Point) -> Asking[Trigger | None]:
    """If no forward difference has changed f, see by one call whether wider ones would."""
    box = objective.box
    direction = random_direction(np.maximum(objective.magnitudes(point), 1))
    offset = turned_inward(direction, point, box)
    f = yield Value(box.move(point, offset, WIDEST_STEP)[0])
    return Trigger.ZERO_GRADIENT if f == point.f else None

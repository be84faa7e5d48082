"""Whether a start with a tiny gradient is a solution already."""

import math

import numpy as np

from astral_scipy._derivatives.kinks import random_direction
from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.steps import FORWARD_STEP, WIDEST_STEP
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import AxisValues, Value
from astral_scipy._status import Trigger
from astral_scipy._termination.monitor import Monitor
from astral_scipy._termination.negative_curvature import turned_inward
from astral_scipy._termination.probe import Probe
from astral_scipy._termination.tolerances import LBFGSB_GTOL
from astral_scipy._types import Asking

SMALL_MOVE = 1e-4  # relative to a variable: enough for its curvature to show
DOMINANT = 100.0  # a change this many times what the slope explains is not due to the slope


def check_start(monitor: Monitor) -> Asking[Trigger | None]:
    objective, point = monitor.objective, monitor.point
    trigger = monitor.tests.at_point(point) if point.optimality else None
    if trigger is not None or monitor.limit():
        return trigger
    if point.optimality and monitor.tests.by_default and may_be_solved(objective, point):
        return (yield from check_solved(monitor))
    if not (point.optimality or objective.exact or point.g.any()):
        return (yield from check_level(objective, point))
    return None


def may_be_solved(objective: Objective, point: Point) -> bool:
    """Whether the gradient is tiny beside f or, as at a minimum of zero, f beside the gradient."""
    f = abs(point.f)
    if objective.first_order_gain(point) <= LBFGSB_GTOL * f:
        return True
    if point.optimality > LBFGSB_GTOL:
        return False
    # A forward difference may be all bias, whatever the size of f.
    return not objective.exact or f <= LBFGSB_GTOL * point.sensitivity


@quietly_asking
def check_solved(monitor: Monitor) -> Asking[Trigger | None]:
    """Forward differences of about zero may come from a minimum, a plateau or steps that are too
    short. One more value for each variable tells them apart.
    """
    objective, point = monitor.objective, monitor.point
    if objective.differences is None or objective.exact:
        return Trigger.SOLVED_START if (yield from Probe(monitor).finds_start_solved()) else None
    box, sizes = objective.box, objective.magnitudes(point)
    free = np.flatnonzero(point.free)
    inward = -point.active_mask(box)
    downhill = np.where(inward, inward, -np.copysign(1, point.g)) * sizes
    ends = box.move(point, downhill, SMALL_MOVE)[0][free]
    changes = (yield AxisValues(point.x, free, ends)) - point.f
    slopes, errors = np.abs(point.g[free]), objective.differences.errors()[free]
    moves, resolution = np.abs(ends - point.x[free]), objective.noise.resolution(point)
    if np.any(changes < -resolution - DOMINANT * (slopes + errors) * moves):
        return Trigger.ZERO_GRADIENT  # f falls by its curvature, as from a maximum
    if not np.all((changes > resolution) & (changes < math.inf)):
        return None
    # Where the gradient is zero, a forward difference sees the curvature alone.
    curvatures = 2 * changes / moves**2
    bias = FORWARD_STEP * sizes[free] * curvatures / 2
    if np.all(np.abs(slopes - bias) <= errors + bias / DOMINANT):
        return Trigger.ZERO_GRADIENT
    monitor.tolerances.note_bend(curvatures @ sizes[free] ** 2)
    gain = np.sum((slopes + errors) ** 2 / curvatures) / 2
    return Trigger.SOLVED_START if gain <= monitor.tolerances.aim(point) else None


def check_level(objective: Objective, point: Point) -> Asking[Trigger | None]:
    """If no forward difference has changed f, see by one call whether wider ones would."""
    box = objective.box
    direction = random_direction(np.maximum(objective.magnitudes(point), 1))
    offset = turned_inward(direction, point, box)
    f = yield Value(box.move(point, offset, WIDEST_STEP)[0])
    return Trigger.ZERO_GRADIENT if f == point.f else None

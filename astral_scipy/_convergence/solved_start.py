"""Whether a start with a tiny gradient is a solution already."""

import math

import numpy as np

from astral_scipy._convergence.conjugate_steps import ConjugateSteps
from astral_scipy._convergence.criteria import ConvergenceTests
from astral_scipy._derivatives.directions import random_direction, turned_inward
from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.steps import FORWARD_STEP, WIDEST_STEP
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import AxisValues, Value
from astral_scipy._status import LBFGSB_GTOL, Trigger
from astral_scipy._types import Asking

SMALL_MOVE = 1e-4  # A move by this fraction of a variable's size is enough to show its curvature.
DOMINANT = 100.0  # A change this many times what the slope explains is not due to the slope.


def check_solved_start(state: IterationState, tests: ConvergenceTests) -> Asking[Trigger | None]:
    objective, point = state.objective, state.point
    trigger = tests.at_point() if point.optimality else None
    if trigger is not None or state.limit():
        return Trigger.STATIONARY_START if trigger is Trigger.LOST_GRADIENT else trigger
    if point.optimality and state.criteria.gtol is None and may_be_solved(objective, point):
        return (yield from check_solved(state))
    if not (point.optimality or objective.has_gradient or point.g.any()):
        return (yield from check_level(objective, point))
    return None


def check_first_gradient(state: IterationState, tests: ConvergenceTests) -> Asking[Trigger | None]:
    """Take the central differences that a solved start would not have needed, and test them."""
    if state.objective.differences is not None:
        state.move_to((yield from state.objective.refined(state.point)))
    trigger, point = tests.at_point(), state.point
    is_zero = trigger is Trigger.LOST_GRADIENT or not point.optimality
    return Trigger.STATIONARY_START if is_zero and not point.is_vertex() else trigger


def may_be_solved(objective: Objective, point: Point) -> bool:
    """Whether the gradient is tiny beside f or, as at a minimum of zero, f beside the gradient."""
    f = abs(point.f)
    if objective.scaled_gradient_norm(point) <= LBFGSB_GTOL * f:
        return True
    if point.optimality > LBFGSB_GTOL:
        return False
    # A forward difference may be all bias, whatever the size of f.
    return not objective.has_gradient or f <= LBFGSB_GTOL * point.sensitivity


@quietly_asking
def check_solved(state: IterationState) -> Asking[Trigger | None]:
    """Forward differences of about zero may come from a minimum, a plateau or steps that are too
    short. One more value for each variable tells them apart.
    """
    objective, point = state.objective, state.point
    if objective.differences is None or objective.has_gradient:
        return (
            Trigger.SOLVED_START
            if (yield from ConjugateSteps(state).finds_start_solved())
            else None
        )
    box, sizes = objective.box, objective.magnitudes(point)
    free = np.flatnonzero(point.free)
    inward = -point.active_mask(box)
    downhill = np.where(inward, inward, -np.copysign(1, point.g)) * sizes
    ends = box.move(point, downhill, SMALL_MOVE)[0][free]
    changes = (yield AxisValues(point.x, free, ends)) - point.f
    slopes, errors = np.abs(point.g[free]), objective.differences.errors()[free]
    moves, resolution = np.abs(ends - point.x[free]), objective.noise.f_noise(point)
    if np.any(changes < -resolution - DOMINANT * (slopes + errors) * moves):
        return Trigger.STATIONARY_START  # f falls by its curvature, as from a maximum.
    is_curved, curvatures = (changes > resolution) & (changes < math.inf), 2 * changes / moves**2
    if is_curved.any():
        state.tolerances.note_curvature((curvatures * sizes[free] ** 2)[is_curved].sum())
    if not is_curved.all():
        return None
    # Where the gradient is zero, a forward difference sees the curvature alone.
    bias = FORWARD_STEP * sizes[free] * curvatures / 2
    if np.all(np.abs(slopes - bias) <= errors + bias / DOMINANT):
        return Trigger.STATIONARY_START
    gain = np.sum((slopes + errors) ** 2 / curvatures) / 2
    return Trigger.SOLVED_START if gain <= state.tolerances.final_tol(point) else None


def check_level(objective: Objective, point: Point) -> Asking[Trigger | None]:
    """If no forward difference has changed f, see by one call whether wider ones would."""
    if point.f == 0:  # A value of zero would have shown any change.
        return Trigger.STATIONARY_START
    box = objective.box
    direction = random_direction(np.maximum(objective.magnitudes(point), 1))
    offset = turned_inward(direction, point, box)
    f = yield Value(box.move(point, offset, WIDEST_STEP)[0])
    return Trigger.STATIONARY_START if f == point.f else None

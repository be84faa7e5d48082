"""The checks that find the cause of a symptom: noise, a kink, or a wrong gradient."""

import numpy as np

from astral_scipy._derivatives.directions import NEARBY, random_direction, turned_inward
from astral_scipy._derivatives.noise import MAX_RELATIVE_NOISE
from astral_scipy._derivatives.noise_table import finds_noise
from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._diagnosis.gradient_check import MISMATCH, constant_factor, gradient_agrees
from astral_scipy._diagnosis.kinks import has_kink, is_polygonal
from astral_scipy._diagnosis.symptoms import Symptoms
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import KINK_BEND
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._status import Status, Trigger
from astral_scipy._types import Array, Asking

GRADIENT_CHECKS = 3  # This many are made beside a kink, each in a direction of its own.
# Slopes are large beside a kink, so an error that matters is only this fraction of them.
KINKED_MISMATCH = 0.01


def check_noisy_zero(state: IterationState) -> Asking[Finding]:
    """End the run if f is nearly zero and its given gradient is mostly noise, which is harmless.

    Over so short a step, the second difference of a smooth gradient is only round-off.
    """
    objective, point = state.objective, state.point
    sizes = objective.magnitudes(point)
    step, second = turned_inward(random_direction(sizes), point, objective.box), point.g.copy()
    for multiple, weight in (1, -2), (2, 1):
        x = objective.box.move(point, step, multiple * FORWARD_STEP)[0]
        if (end := (yield from objective.evaluate(x, point.x))) is None:
            return None
        second += weight * end.g
    is_noise = np.abs(second * point.free) @ sizes > MISMATCH * objective.scaled_gradient_norm(
        point
    )
    return Status.NOISE_FLOOR if is_noise else None


def check_noise(symptoms: Symptoms) -> Asking[Finding]:
    """Measure the noise in f. If there is more than was assumed, go on with differences to suit."""
    state = symptoms.state
    is_noisy = yield from _finds_noise(state, state.point, symptoms.mismatch.where)
    return (yield from _allow_for_noise(state)) if is_noisy else None


def check_kink(symptoms: Symptoms) -> Asking[Finding]:
    """Look for a kink along the step that gave the symptom, unless the steps have proved one."""
    objective, point = symptoms.state.objective, symptoms.state.point
    if objective.has_gradient and symptoms.jumps.are_conclusive(point):
        return Trigger.KINK
    start, end = symptoms.jumps.take_step(point) or (point.x, symptoms.mismatch.where)
    assert end is not None
    is_kinked = yield from has_kink(objective, start, end, objective.noise.f_noise(point))
    return Trigger.KINK if is_kinked else None


def check_kink_at_x(state: IterationState) -> Asking[Finding]:
    """Look for kinks on a short line through the current point."""
    least_bend = KINK_BEND * state.least_gain()
    reach = min(least_bend / state.objective.scaled_gradient_norm(state.point), NEARBY)
    is_kinked = yield from is_polygonal(state.objective, state.point, reach, least_bend)
    # An f in float32 may have far more noise than its last digit, and that bends in the same way.
    may_be_noise = is_kinked and state.objective.has_gradient and state.objective.noise.is_known()
    if may_be_noise and (yield from _finds_noise(state, state.point, None, thorough=True)):
        return Resume(state.point)
    return Trigger.KINK if is_kinked else None


def check_kink_along(state: IterationState, step: Array | None) -> Asking[Finding]:
    """Look for a kink within this step of the current point."""
    assert step is not None
    objective, point = state.objective, state.point
    start, end = (objective.box.move(point, step, t)[0] for t in (-1.0, 1.0))
    is_kinked = yield from has_kink(objective, start, end, state.tolerances.f_noise(point))
    return Trigger.KINK if is_kinked else None


def check_gradient(symptoms: Symptoms) -> Asking[Finding]:
    """Make differences central, or test a given gradient against values of f.

    A given gradient is blamed only if neither noise nor a constant factor explains its error.
    """
    state, where = symptoms.state, symptoms.mismatch.where
    objective, point, differences = state.objective, state.point, state.objective.differences
    assert where is not None
    symptoms.mismatch.mark_diagnosed()
    if not objective.has_gradient:
        if differences is not None and differences.turn_central():
            return (yield from _difference_again(state, afresh=False))
    elif (yield from gradient_agrees(objective, point, where, state.least_gain())):
        return None
    elif (finding := (yield from check_factor(symptoms))) is not None:
        return finding
    if (yield from _finds_noise(state, point, where, thorough=objective.has_gradient)):
        return (yield from _allow_for_noise(state))
    if not objective.has_gradient:
        return None
    return Trigger.BLOCKED if symptoms.recently_undefined() else Trigger.WRONG_GRADIENT


def check_factor(symptoms: Symptoms) -> Asking[Finding]:
    """Learn the factor, if `jac` is the same multiple of the gradient along two directions."""
    state, objective, point = symptoms.state, symptoms.state.objective, symptoms.state.point
    symptoms.ratio.mark_tested()
    if objective.differences is not None or objective.gradient_factor != 1:
        return None
    if (factor := (yield from constant_factor(objective, point, state.least_gain()))) is None:
        return None
    objective.scale_gradient(factor)
    return Resume(objective.new_point(point.x, point.f, point.true_gradient), afresh=True)


def check_gradient_beside_kink(state: IterationState) -> Asking[Finding]:
    """On a kink any slope between those of its sides is right, so test at points nearby."""
    objective, point = state.objective, state.point
    box, sizes = objective.box, objective.magnitudes(point)
    for seed in range(GRADIENT_CHECKS):
        offset = random_direction(sizes, seed)
        nearby = yield from objective.evaluate(box.move(point, offset, NEARBY)[0])
        if nearby is None:
            continue
        toward = box.move(nearby, random_direction(sizes, GRADIENT_CHECKS + seed), NEARBY)[0]
        test = gradient_agrees(objective, nearby, toward, state.least_gain(), KINKED_MISMATCH)
        if not (yield from test):
            is_noisy = yield from _finds_noise(state, nearby, toward, thorough=True)
            return None if is_noisy else Trigger.WRONG_GRADIENT
    return None


def _finds_noise(
    state: IterationState, point: Point, avoided: Array | None, thorough: bool = False
) -> Asking[bool]:
    most = MAX_RELATIVE_NOISE * state.tolerances.f_range(state.point)
    avoided = point.x if avoided is None else avoided
    return finds_noise(state.objective, point, avoided, most, thorough)


def _allow_for_noise(state: IterationState) -> Asking[Finding]:
    if state.objective.differences is None or state.objective.has_gradient:
        return Resume(state.point)
    state.objective.differences.measure_again()
    return (yield from _difference_again(state, afresh=True))


def _difference_again(state: IterationState, afresh: bool) -> Asking[Finding]:
    point = yield from state.objective.point(state.point.x, state.point.f)
    return Resume(point, afresh) if point.finite else Trigger.BLOCKED

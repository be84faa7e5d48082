"""The checks that find the cause of a symptom: noise, a kink, or a wrong gradient."""

from astral_scipy._derivatives.directions import NEARBY, random_direction
from astral_scipy._derivatives.noise import MAX_RELATIVE_NOISE
from astral_scipy._derivatives.noise_table import finds_noise
from astral_scipy._diagnosis.gradient_check import gradient_agrees
from astral_scipy._diagnosis.kinks import has_kink, is_polygonal
from astral_scipy._diagnosis.symptoms import Symptoms
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import KINK_BEND
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

GRADIENT_CHECKS = 3  # This many are made beside a kink, each in a direction of its own.
# Slopes are large beside a kink, so an error that matters is only this fraction of them.
KINKED_MISMATCH = 0.01


def check_noise(symptoms: Symptoms, where: Array | None = None) -> Asking[Finding]:
    """Measure the noise in f. If there is more than was assumed, go on with differences to suit."""
    state, differences = symptoms.state, symptoms.state.objective.differences
    where = symptoms.mismatch.where if where is None else where
    if not (yield from _finds_noise(state, state.point, where)):
        return None
    if differences is None or state.objective.has_gradient:
        return Resume(state.point)
    differences.measure_again()
    return (yield from _difference_again(state, afresh=True))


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
    return Trigger.KINK if is_kinked else None


def check_gradient(symptoms: Symptoms) -> Asking[Finding]:
    """Make differences central, or test a given gradient against values of f.

    The noise is measured before a given gradient is blamed.
    """
    state, where = symptoms.state, symptoms.mismatch.where
    objective, differences = state.objective, state.objective.differences
    assert where is not None
    symptoms.mismatch.mark_diagnosed()
    if objective.has_gradient:
        if (yield from gradient_agrees(objective, state.point, where, state.least_gain())):
            return None
    elif differences is not None and differences.turn_central():
        return (yield from _difference_again(state, afresh=False))
    finding = yield from check_noise(symptoms, where)
    if finding is not None or not objective.has_gradient:
        return finding
    return Trigger.BLOCKED if symptoms.recently_undefined() else Trigger.WRONG_GRADIENT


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
            is_noisy = yield from _finds_noise(state, nearby, toward)
            return None if is_noisy else Trigger.WRONG_GRADIENT
    return None


def _finds_noise(state: IterationState, point: Point, avoided: Array | None) -> Asking[bool]:
    most = MAX_RELATIVE_NOISE * state.tolerances.f_range(state.point)
    return finds_noise(state.objective, point, point.x if avoided is None else avoided, most)


def _difference_again(state: IterationState, afresh: bool) -> Asking[Finding]:
    point = yield from state.objective.point(state.point.x, state.point.f)
    return Resume(point, afresh) if point.finite else Trigger.BLOCKED

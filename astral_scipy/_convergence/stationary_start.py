"""The verification of a start whose gradient is zero, where no curvature is known at all."""

import math

import numpy as np

from astral_scipy._convergence.line import Line
from astral_scipy._convergence.negative_curvature import (
    MOST_PRODUCTS,
    follow_negative_curvature,
    random_step,
    search_random_line,
)
from astral_scipy._convergence.verify import Verification
from astral_scipy._derivatives.directions import NEARBY
from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import Status
from astral_scipy._types import Asking, Indices

FAR_STEPS = 1e2, 1e5, 1e8, 1e11, 1e14  # Each of these shows a variable 1e12 times as large.


def verify_stationary_start(state: IterationState, verification: Verification) -> Asking[Finding]:
    """Every free variable may be at a saddle, and the zero may be no true gradient."""
    variables = np.flatnonzero(state.point.free)
    if state.objective.has_gradient:
        found = yield from _leave_by_gradients(state, variables)
        found = found or (yield from _check_given_zero(state, variables))
    else:
        line = Line(state, random_step(state, variables))
        found = yield from line.descend_either_way()
        if found is None and line.is_level:
            found = yield from _leave_level_ground(state)
        elif found is None:
            found = yield from verification.check_for_saddle(variables, MOST_PRODUCTS)
    # A penalty has a true gradient of zero wherever it is zero.
    if isinstance(found, Secant) and found.trial.f != 0 and not found.trial.g.any():
        state.move_to(found.trial)
        return Status.FLAT
    return found


def _leave_by_gradients(state: IterationState, variables: Indices) -> Asking[Finding]:
    """Look at the gradient nearby, on both sides for the sake of an inflection.

    Values are asked for only along a direction that the gradients give reason to try.
    """
    objective, point, falls = state.objective, state.point, False
    for sense in (-1.0, 1.0):
        x = objective.box.move(point, random_step(state, variables, sense), NEARBY)[0]
        nearby = Point(objective.box, x, point.f, (yield from objective.gradient(x)))
        falls |= nearby.slope_to(point.x) >= 0
    if falls and (found := (yield from search_random_line(state, variables))):
        return found
    if not (nearby.finite and nearby.g.any()):
        return None
    return (yield from follow_negative_curvature(state, nearby, variables, MOST_PRODUCTS))


def _check_given_zero(state: IterationState, variables: Indices) -> Asking[Finding]:
    """One call shows whether f has a slope after all. It is close enough to be the run's last."""
    objective, point = state.objective, state.point
    x = objective.box.move(point, random_step(state, variables), FORWARD_STEP)[0]
    if (end := (yield from objective.evaluate(x, point.x))) is None:
        return None
    if abs(end.f - point.f) <= state.least_gain() + 2 * abs(Secant(point, end).curvature):
        return None
    return (yield from search_random_line(state, variables))


def _leave_level_ground(state: IterationState) -> Asking[Finding]:
    """A variable that starts at zero may be so large that f does not notice a step of 1.

    So the steps grow until f changes. A value of zero would have shown any change.
    """
    line = Line(state, random_step(state, np.flatnonzero((state.point.x == 0) & state.point.free)))
    for t in FAR_STEPS if state.point.f else ():
        change = yield from line.change(t)
        if change == math.inf:
            break
        if not line.is_level:
            return (yield from line.descend(t if change < 0 else -t, t))
    return None

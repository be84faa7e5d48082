"""The postconditions: `fun` is a value that f really has, and the lowest that was seen.

The current point never rises above the start, or by more than f_noise above an earlier one.
"""

from astral_scipy._derivatives.directions import NEARBY
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._requests import Value
from astral_scipy._types import Array, Asking

# A fall is tested at points that are these fractions of the step short of its end. Round-off takes
# few distinct values, so one point could agree by chance. f may change by MOST_CHANGE of the fall.
RETREATS, MOST_CHANGE = (1e-6, 2.3e-6, 3.7e-6), 0.01


def is_real_fall(state: IterationState, x: Array, f: float, least_gain: float) -> Asking[bool]:
    """Whether f has really fallen to this value at x, and its terms have not merely cancelled.

    Far from where the run has been, f may have far more noise. So `least_gain` must be the one that
    held before f was evaluated there.
    """
    objective, point, fall = state.objective, state.point, state.point.f - f
    if fall <= least_gain or point.relative_distance(objective.box, objective.typical, x) <= NEARBY:
        return True
    for retreat in RETREATS:
        beside = yield Value(objective.box.clip(x + retreat * (point.x - x)))
        if not abs(beside - f) <= MOST_CHANGE * fall + least_gain:
            state.evaluator.forget_lowest()
            return False
    return True


def check_lowest(state: IterationState) -> Asking[Secant | None]:
    """Before a success, return the step to any trial that was clearly lower."""
    if (lowest := _lower_trial(state)) is None:
        return None
    state.evaluator.forget_lowest()
    if not (yield from is_real_fall(state, *lowest, state.least_gain())):
        return None
    end = yield from state.objective.evaluate(lowest[0])
    return Secant(state.point, end) if end is not None and end.f < state.point.f else None


def best_point(state: IterationState) -> Point:
    """Return the current point or, if the run was cut off after a lower trial, that trial.

    The trial's gradient is not known, so it comes with that of the current point.
    """
    lowest = _lower_trial(state)
    return (
        state.point
        if lowest is None
        else state.objective.box.point(*lowest, state.point.true_gradient)
    )


def has_lower_trial(state: IterationState) -> bool:
    fall = state.point.f - state.evaluator.lowest_f
    return bool(fall > 0 and fall > REAL_GAIN * state.allowed_gain())


def _lower_trial(state: IterationState) -> tuple[Array, float] | None:
    x = state.evaluator.lowest_x
    if not has_lower_trial(state) or (state.objective.box.clip(x) != x).any():
        return None
    return x, state.evaluator.lowest_f

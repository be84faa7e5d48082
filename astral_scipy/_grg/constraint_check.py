"""Checks that the constraints change with x as their Jacobians predict."""

import numpy as np

from astral_scipy._derivatives.directions import random_direction
from astral_scipy._diagnosis.kinks import zooms_in_on_kink
from astral_scipy._grg.feasible_set import FeasibleSet, Linearisation
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Asking, Mask

# The check moves each variable by about this fraction of its size. That is longer than a difference
# step, so it reaches past a kink beside x.
CHECK_STEP = 1e-5
# For a step s, the error |c(x + s) - c(x) - J s| may be this fraction of |J| |s|.
MISMATCH = 0.01
# The test for a stale row takes this relative step, which changes even a value that is rounded.
STALE_STEP = 1e-3
# On a tenth of the step, an error due to curvature falls by 100 and one due to a wrong slope by 10.
# This factor separates the two.
CURVATURE_FALL = 30.0


@quietly
def check_constraints(
    feasible_set: FeasibleSet, linearisation: Linearisation, active: Mask
) -> tuple[list[int], list[int]]:
    """Return the rows whose Jacobian is wrong, and the rows that have a kink at x."""
    constraints, x = feasible_set.constraints, linearisation.x
    if constraints.linear.all():
        return [], []
    step = random_direction(CHECK_STEP * np.maximum(np.abs(x), constraints.typical))
    inside = (x - np.abs(step) >= constraints.box_lower) & (
        x + np.abs(step) <= constraints.box_upper
    )
    inward = np.where(x - constraints.box_lower < constraints.box_upper - x, 1, -1) * np.abs(step)

    def error(t: float) -> Array:
        """Return the error of the linearised constraints at t times the step.

        A variable that has no room on both sides moves into the box, whatever the sign of t.
        """
        moved = feasible_set.clip(x + np.where(inside, t * step, abs(t) * inward))
        return np.abs(
            constraints.values(moved) - linearisation.values - linearisation.jacobian @ (moved - x)
        )

    errors = np.fmax(error(1), error(-1))
    wrong = (
        errors
        > MISMATCH * (np.abs(linearisation.jacobian) @ np.abs(step)) + 10 * linearisation.tolerance
    )
    # An inactive constraint matters only if its value cannot be trusted either.
    slack = np.minimum(
        linearisation.values - constraints.lower, constraints.upper - linearisation.values
    )
    wrong &= active[: wrong.size] | (errors > slack)
    if wrong.any():
        wrong &= CURVATURE_FALL * np.fmax(error(0.1), error(-0.1)) > errors
    rows = np.flatnonzero(wrong).tolist()
    kinked = [row for row in rows if _has_kink(feasible_set, linearisation, row, step * inside)]
    return [row for row in rows if row not in kinked], kinked


@quietly
def stale_row(feasible_set: FeasibleSet, linearisation: Linearisation) -> int | None:
    """Return a row that does not change with x at all, although its Jacobian says that it should.

    Such a constraint reads what the objective last stored, and so is always a step behind.
    """
    constraints, x = feasible_set.constraints, linearisation.x
    if np.all(constraints.linear | constraints.differenced):
        return None
    step = random_direction(STALE_STEP * np.maximum(np.abs(x), constraints.typical))
    ahead, behind = feasible_set.clip(x + step), feasible_set.clip(x - step)
    predicted = np.abs(linearisation.jacobian @ (ahead - behind))
    should_change = (
        predicted
        > MISMATCH * (np.abs(linearisation.jacobian) @ np.abs(step)) + linearisation.tolerance
    )
    stale = should_change & (constraints.values(ahead) == constraints.values(behind))
    return int(stale.argmax()) if stale.any() else None


def _has_kink(
    feasible_set: FeasibleSet, linearisation: Linearisation, row: int, step: Array
) -> bool:
    def value(t: float) -> Asking[float]:
        yield from ()  # The constraints are plain calls, not requests.
        return float(feasible_set.constraints.values(linearisation.x + t * step)[row])

    try:
        next(zooms_in_on_kink(value, 16 * linearisation.rounding[row]))
    except StopIteration as finished:
        return bool(finished.value)
    raise AssertionError("the test made a request")

"""Before a run ends: do the constraints change with x as their Jacobians say?"""

import numpy as np

from astral_scipy._derivatives.directions import random_direction
from astral_scipy._diagnosis.kinks import zooms_in_on_kink
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Asking, Mask

STEP = 1e-5  # relative to each variable: beyond a difference step, so that it sees past a kink
MISMATCH = 0.01  # of the terms of a change, which the Jacobian may leave unexplained
STALE_STEP = 1e-3  # the same, and long enough to change a value that is rounded
CURVED = 30.0  # an error that falls by this much on a tenth of the step is mere curvature


@quietly
def check_constraints(surface: Surface, site: Site, active: Mask) -> tuple[list[int], list[int]]:
    """The rows whose Jacobian is wrong, and those that have a kink here."""
    constraints, x = surface.constraints, site.x
    if constraints.linear.all():
        return [], []
    step = random_direction(STEP * np.maximum(np.abs(x), constraints.typical))
    inside = (x - np.abs(step) >= constraints.box_lower) & (
        x + np.abs(step) <= constraints.box_upper
    )
    inward = np.where(x - constraints.box_lower < constraints.box_upper - x, 1, -1) * np.abs(step)

    def error(t: float) -> Array:
        """Across x in the variables that have room, and into the box in the others."""
        moved = surface.clip(x + np.where(inside, t * step, abs(t) * inward))
        return np.abs(constraints.values(moved) - site.values - site.jacobian @ (moved - x))

    errors = np.fmax(error(1), error(-1))
    wrong = errors > MISMATCH * (np.abs(site.jacobian) @ np.abs(step)) + 10 * site.tolerance
    # An inactive constraint matters only if its value cannot be trusted either.
    slack = np.minimum(site.values - constraints.lower, constraints.upper - site.values)
    wrong &= active[: wrong.size] | (errors > slack)
    if wrong.any():
        wrong &= CURVED * np.fmax(error(0.1), error(-0.1)) > errors
    rows = np.flatnonzero(wrong).tolist()
    kinked = [row for row in rows if _has_kink(surface, site, row, step * inside)]
    return [row for row in rows if row not in kinked], kinked


@quietly
def stale_row(surface: Surface, site: Site) -> int | None:
    """A row that does not change with x at all, although its Jacobian says that it should.

    Such a constraint reads what the objective last stored, and so is always a step behind.
    """
    constraints, x = surface.constraints, site.x
    if np.all(constraints.linear | constraints.differenced):
        return None
    step = random_direction(STALE_STEP * np.maximum(np.abs(x), constraints.typical))
    ahead, behind = surface.clip(x + step), surface.clip(x - step)
    promised = np.abs(site.jacobian @ (ahead - behind))
    should = promised > MISMATCH * (np.abs(site.jacobian) @ np.abs(step)) + site.tolerance
    stale = should & (constraints.values(ahead) == constraints.values(behind))
    return int(stale.argmax()) if stale.any() else None


def _has_kink(surface: Surface, site: Site, row: int, step: Array) -> bool:
    def value(t: float) -> Asking[float]:
        yield from ()  # constraints are plain calls
        return float(surface.constraints.values(site.x + t * step)[row])

    try:
        next(zooms_in_on_kink(value, 16 * site.rounding[row]))
    except StopIteration as finished:
        return bool(finished.value)
    raise AssertionError("the test made a request")

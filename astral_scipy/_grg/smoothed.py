"""Following a gradient that is not f's, but a smoothed one, as in topology optimisation.

It leads through places where f rises to lower ones beyond. So steps are judged by its slopes
alone, and the lowest point on the way is kept.
"""

import math

import numpy as np

from astral_scipy._grg.curve import Curve
from astral_scipy._grg.model import Model
from astral_scipy._grg.region import Region
from astral_scipy._iteration.state import IterationState
from astral_scipy._types import Asking

# The gradient must have led f down by this much of |f|, and go on doing so every so many steps.
WORTHWHILE, PATIENCE = 1e-3, 20
MOVE_LIMIT = 0.2  # of each variable's size; the usual one in the method of optimality criteria


def follow_gradient(state: IterationState, region: Region, model: Model) -> Asking[None]:
    objective, here = state.objective, region.move_to(state.point)
    region.best, limit, idle, mark = here, MOVE_LIMIT, 0, here.point.f
    if state.tolerances.progress(here.point) <= WORTHWHILE * abs(mark):
        return
    while idle < PATIENCE and not state.limit():
        idle += 1
        with np.errstate(all="ignore"):
            direction = here.cone.direction(model.at(here.point.x), may_release=True)
            length = float(np.abs(direction.d / objective.magnitudes(here.point)).max())
            if not 0 < length < math.inf:
                break
            reached = Curve(region.surface, here.site, direction).at(min(limit / length, 1))
        if reached is not None:
            region.admit(reached.site)
        end = None if reached is None else (yield from objective.evaluate(reached.site.x))
        secant = None if end is None else region.secant(here, region.station(end))
        if secant is not None:
            model.learn(secant, secant.trapezoid_change)
        if end is None or secant is None or not secant.trapezoid_change < 0:
            limit = min(limit, length) / 2
            continue
        here, limit = region.move_to(end), min(2 * limit, MOVE_LIMIT)
        if end.f < state.point.f:
            state.move_to(end)
            region.best = here
        if end.f < mark - WORTHWHILE * abs(mark):
            idle, mark = 0, end.f
        state.count(state.point)

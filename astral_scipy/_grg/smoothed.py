"""Descent along a gradient that is not f's but a smoothed one, as in topology optimisation.

Such a gradient leads through places where f rises to lower ones beyond. So a step s is judged by
the slopes at its ends alone, (g + g_new)'s / 2, and the lowest point on the way is kept.
"""

import math

import numpy as np

from astral_scipy._grg.curve import FeasibleCurve
from astral_scipy._grg.model import Model
from astral_scipy._grg.reduced_problem import ReducedProblem
from astral_scipy._iteration.state import IterationState
from astral_scipy._types import Asking

# The gradient must have lowered f by WORTHWHILE * |f|, and must do so again every PATIENCE steps.
WORTHWHILE, PATIENCE = 1e-3, 20
# A step moves no variable by more than this fraction of its size, as is usual in the method of
# optimality criteria.
MOVE_LIMIT = 0.2


def follow_gradient(state: IterationState, reduced: ReducedProblem, model: Model) -> Asking[None]:
    objective, here = state.objective, reduced.move_to(state.point)
    reduced.best, limit, idle, reference_f = here, MOVE_LIMIT, 0, here.point.f
    if state.tolerances.progress(here.point) <= WORTHWHILE * abs(reference_f):
        return
    while idle < PATIENCE and not state.limit():
        idle += 1
        with np.errstate(all="ignore"):
            direction = here.cone.direction(model.at(here.point.x), may_release=True)
            length = float(np.abs(direction.d / objective.magnitudes(here.point)).max())
            if not 0 < length < math.inf:
                break
            reached = FeasibleCurve(reduced.feasible_set, here.linearisation, direction).at(
                min(limit / length, 1)
            )
        if reached is not None:
            reduced.mark_feasible(reached.linearisation)
        end = None if reached is None else (yield from objective.evaluate(reached.linearisation.x))
        secant = None if end is None else reduced.secant(here, reduced.iterate_at(end))
        if secant is not None:
            model.learn(secant, secant.trapezoid_change)
        if end is None or secant is None or not secant.trapezoid_change < 0:
            limit = min(limit, length) / 2
            continue
        here, limit = reduced.move_to(end), min(2 * limit, MOVE_LIMIT)
        if end.f < state.point.f:
            state.move_to(end)
            reduced.best = here
        if end.f < reference_f - WORTHWHILE * abs(reference_f):
            idle, reference_f = 0, end.f
        state.count(state.point)

"""The corrected Newton system, solved by truncated conjugate gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.conjugate_gradients import Budget, ConjugateGradients
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._truncated_newton.penalty import Penalised, Penalty
from astral_scipy._types import Array, Asking

OVERSHOOT = 10.0  # stop once leaving the box costs this many times what the step gains


class Direction(NamedTuple):
    d: Array
    slope: float  # of the penalty function
    gain: float  # what the slope should be worth, if epsilon is small enough
    curvature: float  # d'Hd
    convex: bool  # whether all curvature met was positive


@quietly_asking
def newton_direction(
    product: Callable[[Array], Asking[Array]],
    penalty: Penalty,
    point: Point,
    here: Penalised,
    weights: Array,
    forcing: float,
    budget: Budget,
) -> Asking[Direction]:
    """Active variables go to their bounds, and the free ones respond to that move.

    The response is what keeps convergence superlinear without strict complementarity.
    `weights` is a rough inverse Hessian, and `forcing` the relative residual to reach.
    """
    x, g, move = point.x, point.g, here.to_bounds
    corrected = g + (yield from product(move)) if move.any() else g
    cg = ConjugateGradients(corrected, weights * here.free)
    size, convex = int(np.count_nonzero(here.free)), True
    target = forcing**2 * cg.residual

    while target < cg.residual < math.inf and cg.count < min(3 * size + 10, budget.products):
        curvature = cg.measure((yield from product(cg.direction)))
        if not curvature > 0:
            convex = False
            cg.advance(cg.residual / -curvature if curvature < 0 else float(cg.count == 1))
            break
        cg.advance(cg.residual / curvature)
        gain = here.bound_gain - float(corrected @ cg.step)
        if here.weight * penalty.overshoot(x + move + cg.step) > OVERSHOOT * gain:
            break

    budget.ran_out(cg.count)
    d = move + cg.step
    curved, gain = cg.gradient - g, here.bound_gain - float(corrected @ cg.step)
    return Direction(d, float(here.h @ d + here.v @ curved), gain, float(d @ curved), convex)

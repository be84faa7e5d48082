"""The corrected Newton system, solved by truncated conjugate gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.conjugate_gradients import Budget, ConjugateGradients
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._truncated_newton.penalty import Penalty, PenaltyValue
from astral_scipy._types import Array, Asking

# The iteration stops once the penalty for leaving the box is this many times the step's gain.
OVERSHOOT = 10.0


class Direction(NamedTuple):
    """A step d, with the penalty function's `slope` along it and the `curvature` d'Hd.

    If epsilon is small enough, the slope is about -`gain`. The step is `convex` if conjugate
    gradients met only positive curvature.
    """

    d: Array
    slope: float
    gain: float
    curvature: float
    convex: bool


@quietly_asking
def newton_direction(
    product: Callable[[Array], Asking[Array]],
    penalty: Penalty,
    point: Point,
    here: PenaltyValue,
    weights: Array,
    forcing: float,
    budget: Budget,
) -> Asking[Direction]:
    """Move the active variables A to their bounds, and solve H_FF d_F = -(g_F + H_FA d_A).

    The last term lets the free variables F respond to that move. It keeps convergence superlinear
    without strict complementarity. `weights` is a rough inverse Hessian, and `forcing` is the
    relative residual to reach.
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
        gain = here.gain_at_bounds - float(corrected @ cg.step)
        if here.weight * penalty.overshoot(x + move + cg.step) > OVERSHOOT * gain:
            break

    budget.ran_out(cg.count)
    d = move + cg.step
    product_with_d, gain = cg.gradient - g, here.gain_at_bounds - float(corrected @ cg.step)
    return Direction(
        d, float(here.h @ d + here.v @ product_with_d), gain, float(d @ product_with_d), convex
    )

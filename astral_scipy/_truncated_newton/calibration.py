"""The penalty's first constants, chosen so that they do not depend on units."""

import numpy as np

from astral_scipy._derivatives.products import Products
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._run.start import Scaling
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._types import Array, Asking

# The curvature is at least this fraction of the one that makes a gradient step the first trial.
LEAST_CURVATURE = 1e-3
# Epsilon is chosen so that f's Hessian adds only this fraction to the penalty's own curvature.
HESSIAN_SHARE = 0.1


@quietly_asking
def calibrate(
    point: Point, scaling: Scaling, products: Products, penalty: Penalty
) -> Asking[Array]:
    """Set the penalty's ceiling and epsilon from the curvature along the gradient.

    The ceiling lies above f by |f| or, if that is more, by the gain that the slope predicts for a
    gradient step. Return the diagonal inverse Hessian that the curvature implies.
    """
    scale = scaling.box.scale
    steepest = point.steepest(scaling.box)
    unit = point.g * point.free * scale / steepest
    product = yield from products(scale * unit)
    curvature = float(np.linalg.norm(scale * product) / np.linalg.norm(unit))
    curvature = max(curvature, LEAST_CURVATURE * scaling.first_curvature(point))
    weights = scale**2 / curvature
    gain = steepest / curvature * steepest * float(unit @ unit)
    headroom = np.maximum(abs(point.f), gain)
    penalty.ceiling = point.f + float(headroom)
    penalty.epsilon = float(HESSIAN_SHARE * weights.min() / penalty.stiffness(point.x) / headroom)
    return weights

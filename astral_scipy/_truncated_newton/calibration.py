"""The penalty's first constants, chosen so that they do not depend on units."""

import numpy as np

from astral_scipy._derivatives.products import Products
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._run.start import Scaling
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._types import Array, Asking

LEAST_CURVATURE = 1e-3  # of the one that gives a gradient step the first step's length
HESSIAN_SHARE = 0.1  # the Hessian's effect on the penalty, beside that of its own terms


@quietly_asking
def calibrate(
    point: Point, scaling: Scaling, products: Products, penalty: Penalty
) -> Asking[Array]:
    """Set the ceiling and epsilon from the curvature along the gradient.

    Return the diagonal inverse Hessian that this curvature implies.
    """
    scale = scaling.box.scale
    steepest = point.steepest(scaling.box)
    unit = point.g * point.free * scale / steepest
    curved = yield from products(scale * unit)
    curvature = float(np.linalg.norm(scale * curved) / np.linalg.norm(unit))
    curvature = max(curvature, LEAST_CURVATURE * scaling.first_curvature(point))
    weights = scale**2 / curvature
    gain = steepest / curvature * steepest * float(unit @ unit)
    headroom = np.maximum(abs(point.f), gain)
    penalty.ceiling = point.f + float(headroom)
    penalty.epsilon = float(HESSIAN_SHARE * weights.min() / penalty.stiffness(point.x) / headroom)
    return weights

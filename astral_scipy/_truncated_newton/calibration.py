"""The penalty's first constants, chosen so that they do not depend on units."""

import numpy as np

from astral_scipy._core.quiet import quietly
from astral_scipy._core.run import Run
from astral_scipy._core.types import Array
from astral_scipy._truncated_newton.penalty import Penalty
from astral_scipy._truncated_newton.products import Products

LEAST_CURVATURE = 1e-3  # of the one that gives a gradient step the first step's length
HESSIAN_SHARE = 0.1  # the Hessian's effect on the penalty, beside that of its own terms


@quietly
def calibrate(run: Run, products: Products, penalty: Penalty) -> Array:
    """Set the ceiling and epsilon from the curvature along the gradient.

    Return the diagonal inverse Hessian that this curvature implies.
    """
    point, scale = run.point, run.box.scale
    steepest = point.steepest(run.box)
    unit = point.g * point.free * scale / steepest
    curvature = float(np.linalg.norm(scale * products(scale * unit)) / np.linalg.norm(unit))
    curvature = max(curvature, LEAST_CURVATURE * run.first_curvature())
    weights = scale**2 / curvature
    gain = steepest / curvature * steepest * float(unit @ unit)
    headroom = np.maximum(abs(point.f), gain)
    penalty.ceiling = point.f + float(headroom)
    penalty.epsilon = float(HESSIAN_SHARE * weights.min() / penalty.stiffness(point.x) / headroom)
    return weights

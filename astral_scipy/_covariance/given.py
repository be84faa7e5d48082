"""The inverse of the user's own Hessian."""

import numpy as np

from astral_scipy._arrays import dense_array
from astral_scipy._covariance.inversion import SINGULAR, Conjugates, Flaw, Inverse, unit_lengths
from astral_scipy._derivatives.hessian import Hessian, NonFiniteHessian
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._types import Array, Indices

# A curvature that changes by this fraction over the last Newton step exists only because x is
# not exactly the minimum.
MAX_CHANGE = 0.25


def given_inverse(hessian: Hessian, box: Box, point: Point, free: Indices) -> Inverse:
    try:
        matrix = _dense(hessian, point.x, free)
        conjugates = Conjugates.of(matrix, point.g[free], np.eye(free.size))
        is_curved = np.abs(conjugates.curvatures) > SINGULAR
        curvatures, directions, *_ = conjugates.where(is_curved)
        newton = point.x.copy()
        newton[free] -= (directions @ point.g[free] / curvatures) @ directions
        there = _dense(hessian, box.clip(newton), free)
    except NonFiniteHessian:
        return Inverse.unknown(free.size, Flaw.NOT_FINITE)
    change = np.sum(directions @ (there - matrix) * directions, axis=1)
    is_curved[is_curved] = np.abs(change) <= MAX_CHANGE * np.abs(curvatures)
    return conjugates.where(is_curved).inverse(
        conjugates.directions[~is_curved], unit_lengths(np.diag(matrix))
    )


def _dense(hessian: Hessian, x: Array, free: Indices) -> Array:
    hessian.move_to(x)
    if hessian.matrix is None:
        matrix = np.array([hessian(np.eye(1, x.size, i)[0])[free] for i in free])
    else:
        matrix = dense_array(hessian.matrix[free][:, free], "hess")
    if not np.isfinite(matrix).all():
        raise NonFiniteHessian
    return np.asarray((matrix + matrix.T) / 2)

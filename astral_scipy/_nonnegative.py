"""Non-negative least squares, in any units."""

import numpy as np
from scipy.optimize import nnls

from astral_scipy._types import Array


def nonnegative_fit(columns: Array, target: Array, dependent: float = 0.0) -> Array:
    """Return the weights w >= 0 that minimise |columns @ w - target|.

    A column that is shorter than `dependent` times the longest gets the weight zero.
    """
    lengths, size = np.linalg.norm(columns, axis=0), np.abs(target).max(initial=0.0)
    weights = np.zeros(lengths.size)
    used = lengths > dependent * lengths.max(initial=0.0)
    if size and used.any():
        try:
            fit = nnls(
                columns[:, used] / lengths[used], target / size, maxiter=10 * used.size + 100
            )
        except RuntimeError:  # It has reached its limit on iterations.
            return weights
        weights[used] = fit[0] * size / lengths[used]
    return weights


def least_distance(normals: Array, limits: Array, size: float) -> tuple[Array | None, Array]:
    """Return the shortest d with normals'd >= limits, or None if none exists; and the dual weights.

    This is Lawson and Hanson's reduction to a non-negative fit. `size` is about the length of d.
    """
    system, target = np.vstack([normals, limits / size]), np.append(np.zeros(len(normals)), 1.0)
    if not np.isfinite(system).all():
        return None, np.zeros(limits.size)
    weights = nonnegative_fit(system, target)
    residual = system @ weights - target
    squares = float(residual @ residual)
    return size * residual[:-1] / squares if squares > 0 else None, weights

"""Non-negative least squares, in any units."""

import numpy as np
from scipy.optimize import nnls

from astral_scipy._types import Array


def nonnegative_fit(columns: Array, target: Array, dependent: float = 0.0) -> Array:
    """Weights for the columns; zero for any shorter than `dependent` times the longest."""
    lengths, size = np.linalg.norm(columns, axis=0), np.abs(target).max(initial=0.0)
    weights = np.zeros(lengths.size)
    used = lengths > dependent * lengths.max(initial=0.0)
    if size and used.any():
        try:
            fit = nnls(
                columns[:, used] / lengths[used], target / size, maxiter=10 * used.size + 100
            )
        except RuntimeError:  # its iteration limit
            return weights
        weights[used] = fit[0] * size / lengths[used]
    return weights

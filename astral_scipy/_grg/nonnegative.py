"""Non-negative combinations of constraint normals."""

import numpy as np
from scipy import linalg

from astral_scipy import _nonnegative
from astral_scipy._grg.feasible_set import DEPENDENT
from astral_scipy._types import Array, Mask

# A weight below this multiple of the noise may be there only to fit the noise.
LEAST_WEIGHT = 1e4


def nonnegative_fit(columns: Array, target: Array) -> Array:
    return _nonnegative.nonnegative_fit(columns, target, DEPENDENT)


def cancelling(normals: Array, noise: float) -> Mask:
    """Mark the columns that take part in a positive combination whose sum is zero.

    The columns have at most unit length. No direction can leave one such inequality without
    violating another. A fit that had to respect their signs would explain any gradient by huge
    multiples of their round-off.
    """
    found = np.zeros(normals.shape[1], dtype=bool)
    target = np.append(np.zeros(len(normals)), 1.0)
    while True:
        found |= np.linalg.norm(normals, axis=0) <= noise
        weights = nonnegative_fit(np.vstack([normals, np.ones(found.size)]) * ~found, target)
        group = weights > LEAST_WEIGHT * noise
        if not group.any() or np.linalg.norm(normals @ weights) > noise:
            return found
        found |= group
        # The other columns need only cancel up to the span of this group. Since the group sums to
        # zero, its rank is one less than its size.
        span = linalg.svd(normals[:, group], full_matrices=False)[0][:, : group.sum() - 1]
        normals = normals - span @ (span.T @ normals)

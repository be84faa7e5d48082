"""Non-negative combinations of constraint normals."""

import numpy as np
from scipy import linalg

from astral_scipy import _nonnegative
from astral_scipy._grg.surface import DEPENDENT
from astral_scipy._types import Array, Mask

SHARE = 1e4  # a weight below this many times the noise may be there only to fit the noise


def nonnegative_fit(columns: Array, target: Array) -> Array:
    return _nonnegative.nonnegative_fit(columns, target, DEPENDENT)


def cancelling(normals: Array, noise: float) -> Mask:
    """Which columns, of at most unit length, have a part in a positive combination that is zero.

    No direction can leave one such inequality without violating another. A fit that had to
    respect their signs would instead explain any gradient by huge multiples of their round-off.
    """
    found = np.zeros(normals.shape[1], dtype=bool)
    aim = np.append(np.zeros(len(normals)), 1.0)
    while True:
        found |= np.linalg.norm(normals, axis=0) <= noise
        weights = nonnegative_fit(np.vstack([normals, np.ones(found.size)]) * ~found, aim)
        group = weights > SHARE * noise
        if not group.any() or np.linalg.norm(normals @ weights) > noise:
            return found
        found |= group
        # The rest need only cancel up to the span of this group, which has one column to spare.
        span = linalg.svd(normals[:, group], full_matrices=False)[0][:, : group.sum() - 1]
        normals = normals - span @ (span.T @ normals)

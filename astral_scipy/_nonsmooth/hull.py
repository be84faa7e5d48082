"""The convergence test at a kink: a short vector in the convex hull of nearby gradients."""

from collections.abc import Sequence

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import KINK_GAIN, SHORT_GRADIENT
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._nonnegative import nonnegative_fit
from astral_scipy._quiet import quietly
from astral_scipy._types import Array


@quietly
def hull_is_stationary(
    objective: Objective, point: Point, bundle: Sequence[Point], least_gain: float
) -> bool:
    """Whether a convex combination of the bundle's gradients is short, with its points nearby.

    A point's distance is measured in f, by `_locality_measures`. For a convex f, the combined
    gradient and the combined distance together bound all that is left to gain.
    """
    sizes = objective.magnitudes(point) * (objective.box.lower < objective.box.upper)
    slopes = np.array([other.g * sizes for other in bundle]).T / (SHORT_GRADIENT * least_gain)
    errors = _locality_measures(point, bundle) / (KINK_GAIN * least_gain)
    # The last row makes the weights add up to about 1, and an active bound takes up the
    # part of the gradient that presses on it.
    columns = np.vstack([slopes, errors, np.ones(len(bundle))])
    sides = point.active_mask(objective.box)
    normals = np.zeros((len(columns), np.count_nonzero(sides)))
    normals[np.flatnonzero(sides), np.arange(normals.shape[1])] = sides[sides != 0]
    if not np.isfinite(columns).all():
        return False
    target = np.zeros(len(columns))
    target[-1] = 1
    weights = nonnegative_fit(np.hstack([columns, normals]), target)
    mean = columns @ weights[: len(bundle)] + normals @ weights[len(bundle) :]
    return bool(mean[-1] > 0 and np.abs(mean[:-1]).sum() <= 2 * mean[-1])


def _locality_measures(point: Point, bundle: Sequence[Point]) -> Array:
    """Return max(|f - f_j - g_j'(x - x_j)|, |f - f_j|) for each point x_j of the bundle."""
    falls = np.array([point.f - other.f for other in bundle])
    misses = falls - np.array([other.slope_to(point.x) for other in bundle])
    return np.asarray(np.maximum(np.abs(misses), np.abs(falls)))

"""Directions for tests that must not favour an axis."""

import numpy as np

from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._types import Array

# Over this fraction of each variable f is nearly quadratic, yet terms of third order show.
NEARBY = 1e-3
# A step of a variable's whole size would put it on zero, where many functions have a pole or, by
# symmetry, a stationary point that is no minimum. So a long step is this fraction of the size.
SHORT_OF_ZERO = 0.93


def random_direction(sizes: Array, seed: int = 0) -> Array:
    """Return a vector whose entries have either sign, and between half and all of these sizes.

    The vector is the same in each run.
    """
    draws = np.random.default_rng(seed).uniform(-0.5, 0.5, sizes.size)
    return np.asarray((draws + np.copysign(0.5, draws)) * sizes)


def turned_inward(direction: Array, point: Point, box: Box) -> Array:
    """Return the direction, with each variable that is on a bound moving off it."""
    inward = -point.active_mask(box)
    return np.where(inward, inward * np.abs(direction), direction)

"""The units that a start shows, if its entries differ by orders of magnitude."""

import numpy as np

from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

SPREAD = 1e2  # The largest entry must be this many times the smallest that is not zero.
SAMPLE = 1000  # This many variables are enough to judge by.
# An entry may be small by chance, or stand for zero. So a variable's unit is at least this fraction
# of median(|g_j x_j|) / |g_i|, the move that changes f as much as the others' units do.
LEAST_SHARE = 0.01


def units_shown_by(start: Point, typical: Array) -> Array | None:
    """Sizes are units if they even out the slopes, which a random entry near zero does not."""
    stride = start.x.size // SAMPLE or 1
    return _units(start, typical, stride) if start.spans(SPREAD, stride) else None


@quietly
def _units(start: Point, typical: Array, stride: int) -> Array | None:
    slopes, sizes = np.log(np.abs(start.g[::stride])), np.log(np.abs(start.x[::stride]))
    known = np.isfinite(slopes + sizes)
    effects = (slopes + sizes)[known]
    if effects.size < 2 or not effects.var() < slopes[known].var() / 2:
        return None
    even = np.exp(np.median(effects)) / np.abs(start.g)
    least = np.minimum(np.where(start.x == 0, 1, LEAST_SHARE) * even, 1)
    units: Array = np.where(start.g == 0, typical, np.maximum(np.abs(start.x), least))
    return units if units.all() else None

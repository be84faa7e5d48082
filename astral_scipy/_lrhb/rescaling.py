"""New units for the variables, when a run is slow because theirs are far apart.

The model has one curvature, sigma, for all directions outside its basis. It cannot learn
a diagonal, so a bad scaling would otherwise stay for the whole run.
"""

import numpy as np

from astral_scipy._kernels.arithmetic import Secant
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

PERIOD, SAMPLE = 20, 8  # of this many steps, the last few are used
LARGE, LARGE_PERIOD = 10_000, 100  # above this size a sample costs as much as a step
# Rescaling costs the model, and the estimates are noisy, so a tenth of the variables at
# each end must be this far apart.
SPREAD = 8.0


class Rescaling:
    def __init__(self, n: int) -> None:
        self._steps, self._period = 0, PERIOD if n <= LARGE else LARGE_PERIOD
        self._sums: Array | None = None

    def observe(self, secant: Secant, scale: Array) -> Array | None:
        """Scales in which the curvature is about 1, if they differ enough from `scale`."""
        self._steps += 1
        if self._steps <= self._period - SAMPLE or not secant.curvature > 0:
            return None
        return self._sample(secant, scale)

    @quietly
    def _sample(self, secant: Secant, scale: Array) -> Array | None:
        start, end = secant.point, secant.trial
        if self._sums is None:
            self._sums = np.zeros((2, start.x.size))
        self._sums[0] += (end.x - start.x) ** 2 / secant.curvature
        self._sums[1] += (end.g - start.g) ** 2 / secant.curvature
        if self._steps < self._period:
            return None
        lengths = (self._sums[0] / self._sums[1]) ** 0.25
        self._steps, self._sums = 0, None
        known = (lengths > 0) & (lengths < np.inf)
        if not known.any():
            return None
        low, middle, high = np.quantile((lengths / scale)[known], [0.1, 0.5, 0.9], method="nearest")
        return np.where(known, lengths, middle * scale) if high > SPREAD * low else None

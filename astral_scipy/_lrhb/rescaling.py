"""New units for the variables, when a run is slow because theirs are far apart.

The model has one curvature, sigma, for all directions outside its basis. It cannot learn
a diagonal, so a bad scaling would otherwise stay for the whole run.
"""

import numpy as np

from astral_scipy._kernels.arithmetic import Secant
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

PERIOD, SAMPLE = 20, 8  # The units are estimated in every period of steps, from its last few.
LARGE, LARGE_PERIOD = 10_000, 100  # Above this size, sampling a step costs as much as taking it.
# Rescaling discards the model, and the estimates are noisy. So the tenth of the variables with
# the largest estimates, and the tenth with the smallest, must differ by this factor.
SPREAD = 8.0
# Estimated units leave a few variables far off, which that test cannot see. They are estimated
# again if that divides the misfit by this much. The factor grows each time, so that this ends.
MISFIT_GAIN, GAIN_GROWTH = 2.0, 1.5


class Rescaling:
    def __init__(self, n: int) -> None:
        self._steps, self._period = 0, PERIOD if n <= LARGE else LARGE_PERIOD
        self._sums: Array | None = None  # of s^2 / s'y and of y^2 / s'y, for each variable
        self._needed_gain = np.inf  # The user's own units are not changed for a small gain.

    def observe(self, secant: Secant, scale: Array) -> Array | None:
        """Return scales in which the curvature is about 1, if they differ enough from `scale`."""
        self._steps += 1
        if self._steps <= self._period - SAMPLE or not secant.curvature > 0:
            return None
        return self._sample(secant, scale)

    @quietly
    def _sample(self, secant: Secant, scale: Array) -> Array | None:
        start, end = secant.point, secant.trial
        if self._sums is None:
            self._sums = np.zeros((2, start.x.size))
        steps, changes = self._sums
        steps += (end.x - start.x) ** 2 / secant.curvature
        changes += ((end.g - start.g) * start.free) ** 2 / secant.curvature
        if self._steps < self._period:
            return None
        self._steps, self._sums = 0, None
        lengths = (steps / changes) ** 0.25
        known = (lengths > 0) & (lengths < np.inf)
        if not known.any():
            return None
        low, middle, high = np.quantile((lengths / scale)[known], [0.1, 0.5, 0.9], method="nearest")
        # The misfit is |s|^2 |y|^2 in scaled variables, and `lengths` minimises it.
        misfit = np.sum(steps / scale**2) * np.sum(changes * scale**2)
        if misfit > self._needed_gain * np.sqrt(steps * changes).sum() ** 2:
            self._needed_gain *= GAIN_GROWTH
        elif high > SPREAD * low:
            self._needed_gain = min(self._needed_gain, MISFIT_GAIN)
        else:
            return None
        return np.asarray(np.where(known, lengths, middle * scale))

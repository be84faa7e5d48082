"""Keeping off the bounds when f is undefined on them, as a logarithm is at zero."""

import numpy as np

from astral_scipy._core.run import Trial
from astral_scipy._kernels import Box, Point

FRACTION = 0.9  # of the way to a bound, while keeping off
LONGEST_SPELL = 16  # steps; variables that belong on a bound must get there in the end


class Approach:
    """Shrinking the radius instead would hold back all variables for the sake of one."""

    def __init__(self) -> None:
        self.fraction = 1.0
        self._spell = self._left = 0

    def takes_blame(self, box: Box, point: Point, trial: Trial) -> bool:
        """Whether a trial that was not finite may be explained by its reaching a bound."""
        x = trial.x
        if self._left or not np.any(((x == box.lower) | (x == box.upper)) & (x != point.x)):
            return False
        self._left = self._spell = min(max(2 * self._spell, 1), LONGEST_SPELL)
        self.fraction = FRACTION
        return True

    def accepted(self) -> None:
        if self._left:
            self._left -= 1
            self.fraction = FRACTION if self._left else 1.0

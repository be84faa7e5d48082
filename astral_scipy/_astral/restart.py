"""Step 1 of the paper: the gradient-projection restart."""

import numpy as np

from astral_scipy._core.run import Run
from astral_scipy._kernels import Secant

FIRST_THRESHOLD, TIGHTENING = 1e-3, 0.5  # the paper's tau and gamma


class GradientProjection:
    """Each time the projected gradient halves, look whether P(x - g) binds other variables."""

    def __init__(self) -> None:
        self._threshold = FIRST_THRESHOLD

    def attempt(self, run: Run) -> Secant | None:
        point = run.point
        if point.optimality > self._threshold:
            return None
        self._threshold *= TIGHTENING
        x, length = run.box.move(point, point.g, -1.0)
        end = run.objective.evaluate(x) if length else None
        return None if end is None or np.array_equal(end.free, point.free) else Secant(point, end)

"""The parts of the paper's algorithm that the default does without."""

import numpy as np

from astral_scipy._kernels.arithmetic import Box, Secant
from astral_scipy._radius import FAIR_RATIO, GOOD_RATIO, Radius
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._run.start import Scaling
from astral_scipy._types import Asking

MEMORY = 5
FIRST_THRESHOLD, TIGHTENING = 1e-3, 0.5  # the paper's tau and gamma
REJECTED, POOR, VERY_GOOD = 0.25, 0.5, 2.0  # its factors for the radius, from section 6
# The paper caps the radius at its first value, which it leaves open. This many first
# steps keeps a distant solution within reach.
CAP = 100.0


class PublishedRadius(Radius):
    """Step 4 of the paper."""

    def __init__(self, first: float | None) -> None:
        self._first = first

    def reset(self, scaling: Scaling) -> None:
        first = self._first or CAP * scaling.length
        self.value = self._cap = min(first, scaling.box.widest())

    def accepted(self, length: float, ratio: float) -> None:
        factor = POOR if ratio < FAIR_RATIO else 1.0 if ratio < GOOD_RATIO else VERY_GOOD
        self.value = min(factor * self.value, self._cap)

    def rejected(self, length: float, trial: Trial) -> None:
        # Radii that the step does not reach would only repeat the same trial.
        self.value *= REJECTED
        while self.value >= length:
            self.value *= REJECTED


class GradientProjection:
    """Step 1: each time the projected gradient halves, see if P(x - g) binds other variables."""

    def __init__(self) -> None:
        self._threshold = FIRST_THRESHOLD

    def __call__(self, monitor: Monitor, box: Box) -> Asking[Secant | None]:
        point = monitor.state.point
        if point.optimality > self._threshold:
            return None
        self._threshold *= TIGHTENING
        x, length = box.move(point, point.g, -1.0)
        end = (yield from monitor.objective.evaluate(x)) if length else None
        return None if end is None or np.array_equal(end.free, point.free) else Secant(point, end)

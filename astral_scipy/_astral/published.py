"""The parts of Xu and Burke's algorithm (section 2) that the default variant does without.

The constants are those of the paper's section 6.
"""

import numpy as np

from astral_scipy._kernels.arithmetic import Box, Secant
from astral_scipy._radius import FAIR_RATIO, GOOD_RATIO, Radius
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._run.start import Scaling
from astral_scipy._types import Asking

MEMORY = 5
TAU_0, GAMMA = 1e-3, 0.5  # These are the restart's first threshold, and the factor that lowers it.
# These multiply the radius after a rejected, a poor and a very good step.
SIGMA_1, SIGMA_2, SIGMA_3 = 0.25, 0.5, 2.0
# The paper leaves the first radius open, and never lets the radius exceed it. This multiple of
# `Scaling.length`, which is about the size of x0, keeps a distant solution within reach.
FIRST_RADIUS = 100.0


class PublishedRadius(Radius):
    """The radius of Steps 0 and 4. Its first value, delta_0, is its cap for the whole run."""

    def __init__(self, initial_radius: float | None) -> None:
        self._initial_radius, self._cap = initial_radius, 0.0

    def reset(self, scaling: Scaling) -> None:
        if not self._cap:
            wanted = self._initial_radius or FIRST_RADIUS * scaling.length
            self._cap = min(wanted, scaling.box.widest())
        self.value = self._cap

    def accepted(self, length: float, ratio: float) -> None:
        factor = SIGMA_2 if ratio < FAIR_RATIO else 1.0 if ratio < GOOD_RATIO else SIGMA_3
        self.value = min(factor * self.value, self._cap)

    def rejected(self, length: float, trial: Trial) -> None:
        # A radius that still holds the rejected step would only give the same trial again.
        self.value *= SIGMA_1
        while self.value >= length:
            self.value *= SIGMA_1


class GradientProjection:
    """The restart of Step 1.

    If the projected gradient is at most tau, it lowers tau and evaluates f at P(x - g), where P
    projects onto the box. It returns the step to that point if the binding set differs there.
    """

    def __init__(self) -> None:
        self._tau = TAU_0

    def __call__(self, monitor: Monitor, box: Box) -> Asking[Secant | None]:
        point = monitor.state.point
        if point.optimality > self._tau:
            return None
        self._tau *= GAMMA
        x, length = box.move(point, point.g, -1.0)
        end = (yield from monitor.objective.evaluate(x)) if length else None
        return None if end is None or np.array_equal(end.free, point.free) else Secant(point, end)

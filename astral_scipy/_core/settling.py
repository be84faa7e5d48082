"""The default test of convergence, which does not depend on the units of f or x."""

import numpy as np

from astral_scipy._core.objective import Objective
from astral_scipy._core.tolerances import Gauge
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant

# A step is quiet if it gains this little of f's size; about L-BFGS-B's default ftol.
SMALL_GAIN = 2e-9
QUIET_STEPS = 2  # one quiet step may be an accident
SMALL_MOVE = 1e-4  # relative to each variable: f says little about the least important ones
# Where the minimum is zero no gain is small beside f, so f itself must vanish beside the
# progress, and beside either 1 or the effect of a tiny relative change in x.
VANISHED, TINY_MOVE = 1e-13, 1e-9
NEAR = 1e3  # times the quiet gain: from here on, steps tell of the curvature at the end
LAST = 1e3


class Settling:
    def __init__(self, objective: Objective, gauge: Gauge) -> None:
        self._objective, self._gauge = objective, gauge
        self._quiet = 0
        self._curvatures: Array | None = None

    def vanished(self, point: Point) -> float:
        """The size below which f counts as zero."""
        progress = self._gauge.progress(point)
        return min(VANISHED * progress, max(VANISHED, TINY_MOVE * point.sensitivity))

    def has_settled(self, secant: Secant, gain: float, whole: bool, resolution: float) -> bool:
        """Follow an accepted step. Only a `whole` one, not cut short, can be quiet."""
        point = secant.trial
        small, vanished = SMALL_GAIN * self._gauge.size(point), self.vanished(point)
        at_zero = abs(point.f) <= vanished
        if at_zero:
            small = LAST * vanished
        if gain > NEAR * small:
            self._quiet, self._curvatures = 0, None
            return False
        if self._curvatures is None:
            self._curvatures = np.zeros(point.x.size)
        secant.raise_curvatures(self._curvatures)
        self._quiet = 0 if gain > small else self._quiet + whole
        if self._quiet < (1 if at_zero else QUIET_STEPS):
            return False
        if gain <= max(resolution, VANISHED * vanished):
            return True
        return secant.relative_length(self._objective.typical) <= SMALL_MOVE

    def take_curvatures(self, point: Point) -> Array:
        """Lower bounds on each variable's curvature, from the latest steps; then start over."""
        curvatures, self._curvatures, self._quiet = self._curvatures, None, 0
        return np.zeros(point.x.size) if curvatures is None else curvatures

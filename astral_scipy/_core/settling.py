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
UNRESOLVED_MOVE = 1e-6  # a step this small is quiet too, if f cannot resolve its gain
# Where the minimum is zero no gain is small beside f, so f itself must vanish beside the
# progress, and beside either 1 or the effect of a tiny relative change in x.
VANISHED, TINY_MOVE = 1e-13, 1e-9
FLAT = 1e-3  # of the resolution of f, which slopes can see beyond
NEAR = 1e3  # times the quiet gain: from here on, steps tell of the curvature at the end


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
            small = NEAR * vanished
        elif small < gain <= resolution and self._move(secant) <= UNRESOLVED_MOVE:
            small = resolution  # a start close to the solution leaves no progress to measure by
        if gain > NEAR * small:
            self._quiet, self._curvatures = 0, None
            return False
        if self._curvatures is None:
            self._curvatures = np.zeros(point.x.size)
        secant.raise_curvatures(self._curvatures)
        # x need not settle where f no longer depends on it.
        flat = gain <= max(FLAT * resolution, VANISHED * vanished)
        quiet = gain <= small and (flat or self._move(secant) <= SMALL_MOVE)
        self._quiet = self._quiet + whole if quiet else 0
        return self._quiet >= (1 if at_zero else QUIET_STEPS)

    def _move(self, secant: Secant) -> float:
        return secant.relative_length(self._objective.box, self._objective.typical)

    def take_curvatures(self, point: Point) -> Array:
        """Lower bounds on each variable's curvature, from the latest steps; then start over."""
        curvatures, self._curvatures, self._quiet = self._curvatures, None, 0
        return np.zeros(point.x.size) if curvatures is None else curvatures

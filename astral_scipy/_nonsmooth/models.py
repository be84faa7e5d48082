"""The BFGS models of the method for kinks. Across a kink they learn a huge curvature."""

import math
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dger

from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._nonnegative import nonnegative_fit
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

# Up to this many variables the model is a full matrix. That takes two megabytes, and about a
# millisecond an iteration.
LARGEST_FULL = 500
# A larger problem keeps CHEAP_HISTORY / n pairs, between these limits.
LEAST_MEMORY, MOST_MEMORY, CHEAP_HISTORY = 10, 40, 40_000
# The first step is this fraction of each variable's size. It is long because BFGS shortens its
# steps sooner than it lengthens them.
FIRST_STEP = 0.1


class Model(Protocol):
    def reset(self, point: Point, sizes: Array) -> None: ...
    def direction(self, point: Point) -> Array: ...
    def update(self, secant: Secant) -> None:
        """Learn from a step along the latest direction."""


def _first_curvature(point: Point, sizes: Array) -> float:
    return float(np.abs(point.g * point.free * sizes).max() / FIRST_STEP) or 1.0


class FullModel:
    """The inverse Hessian as J J', which round-off cannot make indefinite."""

    def __init__(self, box: Box, factor: Array | None) -> None:
        self._box = box
        self.factor = np.empty((0, 0)) if factor is None else np.array(factor, order="C")

    def reset(self, point: Point, sizes: Array) -> None:
        movable = self._box.lower < self._box.upper
        self.factor = np.diag(sizes * movable / math.sqrt(_first_curvature(point, sizes)))

    def adopt(self, factor: Array) -> None:
        """Add K K' to the inverse Hessian, for a `factor` K of any rank."""
        both = np.hstack([self.factor, factor])
        self.factor = np.ascontiguousarray(np.linalg.qr(both.T)[1].T)

    @quietly
    def direction(self, point: Point) -> Array:
        """Return the model's minimiser among the directions that cross no active bound.

        The bounds' multipliers come from the model and not from the gradient's signs, because at a
        kink those change from one step to the next.
        """
        inward = -point.active_mask(self._box)
        active = np.flatnonzero(inward)
        self._reduced = self.factor.T @ point.g
        held = active[:0]
        if active.size and np.isfinite(self._reduced).all():
            normals = self.factor[active].T * inward[active]
            multipliers = nonnegative_fit(normals, self._reduced)
            self._reduced -= normals @ multipliers
            held = active[multipliers > 0]
        direction: Array = -self.factor @ self._reduced
        direction[held] = 0
        direction[inward * direction < 0] = 0
        return direction

    @quietly
    def update(self, secant: Secant) -> None:
        s, y = secant.trial.x - secant.point.x, secant.trial.g - secant.point.g
        unit = self._reduced / np.linalg.norm(self._reduced)  # This is along -inv(J) s.
        change = y @ self.factor / secant.curvature + unit / np.sqrt(secant.curvature)
        if np.isfinite(change).all():
            dger(-1.0, change, s, a=self.factor.T, overwrite_a=True)


class LimitedModel:
    """L-BFGS, whose learnt diagonal can hold a kink in each variable."""

    def __init__(self, box: Box) -> None:
        memory = min(max(CHEAP_HISTORY // box.n, LEAST_MEMORY), MOST_MEMORY)
        self._box, self._model = box, QuasiNewton(box.n, memory, False)

    def reset(self, point: Point, sizes: Array) -> None:
        self._model.reset(self._box.rescaled(sizes), _first_curvature(point, sizes))

    def direction(self, point: Point) -> Array:
        return self._model.step(self._box, point, math.inf, 1.0)[0] - point.x

    def update(self, secant: Secant) -> None:
        if secant.curvature > 0:
            self._model.matrix.update(secant)

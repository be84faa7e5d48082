"""Hessian products: the user's while they are finite, else differences of gradients."""

import numpy as np

from astral_scipy._core.hessian import Hessian, NonFiniteHessian
from astral_scipy._core.objective import Objective
from astral_scipy._core.quiet import quietly
from astral_scipy._core.types import EPS, Array
from astral_scipy._kernels import Point

# Relative steps: the square root of the gradient's accuracy, exact or differenced.
EXACT_STEP, INEXACT_STEP = EPS ** (1 / 2), EPS ** (1 / 4)


class Products:
    def __init__(
        self, objective: Objective, hessian: Hessian | None, lower: Array, upper: Array
    ) -> None:
        """Differences stay strictly between `lower` and `upper`."""
        self._objective, self.hessian = objective, hessian
        self._lower, self._upper = lower, upper
        self._errors = np.geterr()

    def move_to(self, point: Point) -> None:
        self._point = point
        if self.hessian is not None:
            self.hessian.move_to(point.x)

    def __call__(self, v: Array) -> Array:
        if self.hessian is not None:
            try:
                return self.hessian(v)
            except NonFiniteHessian:
                pass
        return self._difference(v)

    @quietly
    def verify(self, v: Array) -> None:
        """Give up the user's Hessian if a difference of gradients along v contradicts it."""
        if self.hessian is not None and v.any():
            claimed, seen = self(v), self._difference(v)
            if seen.any() and np.abs(claimed - seen).max() > np.abs(seen).max() / 2:
                self.hessian = None

    def _difference(self, v: Array) -> Array:
        point, objective = self._point, self._objective
        relative = np.abs(v / objective.magnitudes(point)).max()
        step = (EXACT_STEP if objective.exact else INEXACT_STEP) / relative
        for delta in (step, -step):  # f may be undefined on one side
            x = point.x + delta * v
            if np.all((self._lower < x) & (x < self._upper)):
                with np.errstate(**self._errors):
                    g = objective.gradient(x)
                if np.isfinite(product := (g - point.g) / delta).all():
                    return np.asarray(product)
        return np.zeros_like(v)  # no curvature, which yields a gradient step

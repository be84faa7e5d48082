"""Hessian products: the user's while they are finite, else differences of gradients."""

import numpy as np

from astral_scipy._derivatives.hessian import Hessian, NonFiniteHessian
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._types import EPS, Array, Asking

# However noisy f is, a difference moves x by at most this fraction of its size.
LONGEST_STEP = 0.01


class Products:
    def __init__(
        self, objective: Objective, hessian: Hessian | None, lower: Array, upper: Array
    ) -> None:
        """Differences stay strictly between `lower` and `upper`."""
        self._objective, self.hessian = objective, hessian
        self._lower, self._upper = lower, upper

    def move_to(self, point: Point) -> None:
        self._point = point
        if self.hessian is not None:
            self.hessian.move_to(point.x)

    def __call__(self, v: Array) -> Asking[Array]:
        if self.hessian is not None:
            try:
                return self.hessian(v)
            except NonFiniteHessian:
                pass
        return (yield from self._difference(v))

    @quietly_asking
    def verify(self, v: Array) -> Asking[None]:
        """Give up the user's Hessian if a difference of gradients along v contradicts it."""
        if self.hessian is not None and v.any():
            claimed = yield from self(v)
            seen = yield from self._difference(v)
            if seen.any() and np.abs(claimed - seen).max() > np.abs(seen).max() / 2:
                self.hessian = None

    def _relative_step(self) -> float:
        """Return the square root of the gradient's relative error.

        For a differenced gradient, that error is itself the square root of f's.
        """
        noise, f = self._objective.noise, self._point.f
        if self._objective.has_gradient:
            return float(noise.precision**0.5)
        return float(min(max(noise.at(f) / abs(f) if f else 0.0, EPS) ** 0.25, LONGEST_STEP))

    def _difference(self, v: Array) -> Asking[Array]:
        point, objective = self._point, self._objective
        relative = np.abs(v / objective.magnitudes(point)).max()
        step = self._relative_step() / relative
        for delta in (step, -step):  # f may be undefined on one side
            x = point.x + delta * v
            if np.all((self._lower < x) & (x < self._upper)):
                g = yield from objective.gradient(x)
                if np.isfinite(product := (g - point.g) / delta).all():
                    return np.asarray(product)
        return np.zeros_like(v)  # Without curvature, the method takes a gradient step.

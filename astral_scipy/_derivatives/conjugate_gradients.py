"""Conjugate gradients on a subset of the variables, one step at a time."""

import numpy as np

from astral_scipy._kernels.arithmetic import Point
from astral_scipy._types import Array, Function


class ConjugateGradients:
    """Minimises r'd + d'Hd / 2 over the variables whose `weights` are not zero.

    The preconditioner M multiplies by the weights, and adds any `correction(gradient)`. `step` is
    d, `gradient` is r + Hd on all variables, and `residual` is its squared norm in M. `gain` is the
    fall of the quadratic in the latest step. The caller decides when to stop, and what to do with a
    direction whose curvature is not positive.
    """

    def __init__(self, gradient: Array, weights: Array, correction: Function | None = None) -> None:
        self._weights, self._correction = weights, correction
        self.step = np.zeros_like(gradient)
        self.gradient = gradient.copy()
        self.direction = -self._preconditioned()
        self.residual = -float(self.direction @ gradient)
        self.count = 0
        self.gain = 0.0

    def measure(self, product: Array) -> float:
        """Return the curvature p'Hp along the `direction` p, given the product Hp."""
        self.product = product
        self.count += 1
        return float(self.direction @ self.product)

    def advance(self, length: float) -> None:
        """Move along the measured direction. The length residual / curvature keeps conjugacy."""
        self.step += length * self.direction
        self.gradient += length * self.product
        self.gain = length * self.residual / 2
        weighted = self._preconditioned()
        before, self.residual = self.residual, float(weighted @ self.gradient)
        self.direction *= self.residual / before
        self.direction -= weighted

    def _preconditioned(self) -> Array:
        weighted = self._weights * self.gradient
        if self._correction is not None:
            weighted += self._correction(self.gradient)
        return weighted


class Budget:
    """The most Hessian products that one step may take: at first BASE + SHARE * n.

    With round-off, conjugate gradients do not end in n steps, so a small problem gets many more. A
    large one that needs them all is better served by new gradients, so its budget halves each time
    that it runs out, down to LEAST.
    """

    BASE, SHARE, LEAST = 300, 0.5, 20

    def __init__(self, n: int) -> None:
        self._full = self.products = self.BASE + int(self.SHARE * n)
        self._small = n <= Forcing.SMALL

    def ran_out(self, used: int) -> bool:
        """Adapt the budget to what a step used, and say whether a large problem used all of it."""
        if used < self.products or self._small:
            self.products = min(self.products + self.products // 4, self._full)
            return False
        self.products = max(self.products // 2, self.LEAST)
        return True


class Forcing:
    """The factor by which to reduce a Newton system's residual (Eisenstat and Walker's choice 2).

    It is (|g| / |g_before|)^2, between TIGHTEST and LOOSEST. So a solve is accurate only once
    Newton's method converges fast, and then it is accurate enough to keep the convergence
    quadratic.
    """

    LOOSEST, TIGHTEST = 0.05, 1e-10
    # Up to this size products are few, and a small residual may still hide a large error
    # in the step, so systems are solved outright.
    SMALL = 100

    def __init__(self) -> None:
        self._latest = self._earlier = 0.0

    def __call__(self, point: Point) -> float:
        if point.optimality != self._latest:
            self._earlier, self._latest = self._latest, point.optimality
        if point.x.size <= self.SMALL:
            return self.TIGHTEST
        fall = min(self._latest / self._earlier, 1.0) if self._earlier else 1.0
        return min(max(fall * fall, self.TIGHTEST), self.LOOSEST)

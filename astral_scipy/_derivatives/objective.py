"""The objective as a solver sees it: points, made from the answers to its requests."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from cython.cimports.libc.math import NAN, isfinite

from astral_scipy._derivatives.differences import Differences
from astral_scipy._derivatives.noise import Noise
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._requests import Gradient, Value
from astral_scipy._types import Array, Asking


class Objective:
    """Methods that need evaluations are generators of requests, for `yield from`.

    `typical` is each variable's size, as the start or the user gave it. `differences` is None if
    gradients can be asked for.
    """

    def __init__(
        self, box: Box, typical: Array, noise: Noise, differences: Differences | None
    ) -> None:
        self.box, self.typical, self.noise, self.differences = box, typical, noise, differences
        self.has_gradient = differences is None or differences.complex_step
        self.gradient_factor = 1.0  # The true gradient is this multiple of the user's.
        self.hessian: Any = None  # The user's, if the method is to check for saddles with it.
        # Under constraints, what places an x on them and reduces a point's gradient to them.
        self.region: Any = None
        self.rounds: Any = None  # With `batch_size`, this fills the spare places of each round.

    def expect(self, points: Iterable[Array], is_trial: bool = False) -> None:
        """Name the next Value's point and the likely ones after it, for `batch_size` alone."""
        if self.rounds is not None:
            self.rounds.expect(points, is_trial)

    def point(
        self, x: Array, f: float, near: Array | None = None, defer_central: bool = False
    ) -> Asking[Point]:
        """Complete a finite value with its gradient.

        With `defer_central`, forward differences that are lost in the noise are left for `refined`.
        """
        if self.region is not None:
            x = self.region.place(x)
        if self.differences is None:
            return self.new_point(x, f, (yield Gradient(x, near)))
        g = yield from self.differences.begin(x, f)
        if self.differences.waiting and not defer_central:
            yield from self.differences.finish(x, f, g)
        self.differences.gradients += 1
        return self.new_point(x, f, g)

    def refined(self, point: Point) -> Asking[Point]:
        """The point, with the central differences that were deferred."""
        if self.differences is None or not self.differences.waiting:
            return point
        g = point.true_gradient.copy()
        yield from self.differences.finish(point.x, point.f, g)
        return self.new_point(point.x, point.f, g)

    def evaluate(self, x: Array, near: Array | None = None) -> Asking[Point | None]:
        """The point at x, or None if f or its gradient is not finite there."""
        f: float = yield Value(x, near)
        if not isfinite(f):
            return None
        point: Point = yield from self.point(x, f, near)
        return point if point.finite else None

    def gradient(self, x: Array) -> Asking[Array]:
        """The gradient alone, at the least cost."""
        f: float = NAN if self.differences is None else (yield Value(x))
        point: Point = yield from self.point(x, f)
        return point.true_gradient if self.gradient_factor == 1 else point.g

    def rounds_x(self) -> bool:
        """Whether f is known to round x, as to float32. Close up it then looks like kinks."""
        return self.differences is not None and self.differences.rounds_x

    def magnitudes(self, point: Point) -> Array:
        """How far each variable would have to move for the move to count as large."""
        return self.box.magnitudes(point.x, self.typical)

    def scaled_gradient_norm(self, point: Point) -> float:
        """Return the scaled gradient: the sum of |g_i| size_i over the free variables."""
        return point.scaled_gradient_norm(self.box, self.typical)

    def new_point(self, x: Array, f: float, g: Array) -> Point:
        point: Point = self.box.point(x, f, g)
        if self.gradient_factor != 1:
            point = self.with_scaled_gradient(point)
        if not point.finite:
            point = self.with_finite_slopes(point)
        return point if self.region is None or not point.finite else self.region.reduce(point)

    def scale_gradient(self, factor: float) -> None:
        self.gradient_factor = factor

    def with_scaled_gradient(self, point: Point) -> Point:
        scaled: Point = self.box.point(point.x, point.f, self.gradient_factor * point.g)
        scaled.true_gradient = point.g
        return scaled

    def with_finite_slopes(self, point: Point) -> Point:
        """A slope that holds a variable on its bound may be infinite, as that of sqrt at 0.

        Only its sign matters, so it takes the size of the largest finite one.
        """
        g, broken = point.g, ~np.isfinite(point.g)
        if point.free[broken].any():
            return point
        size = np.abs(g[~broken]).max(initial=0.0) or 1.0
        finite = self.box.point(point.x, point.f, np.where(broken, np.copysign(size, g), g))
        finite.true_gradient = point.true_gradient
        return finite

"""The objective and its gradient, however the user supplies them."""

import math
from typing import Any

import numpy as np

from astral_scipy._core.differences import Differences
from astral_scipy._core.options import Settings, real_array
from astral_scipy._core.sampling import Sampler, as_value
from astral_scipy._core.types import FLOAT, Array, Function
from astral_scipy._kernels import Box, Point, Secant

# Changes in f are trusted beyond this many times its noise ...
NOISE_MARGIN = 8.0
# ... and beyond this relative error, which a sum of many terms can reach.
ROUND_OFF = 1e-13


def as_vector(value: Any, n: int, name: str) -> Array:
    """What the callable `name` returned, as contiguous float64; perhaps its own buffer."""
    usual = type(value) is np.ndarray and value.dtype is FLOAT
    if usual and value.size == n and value.strides == (FLOAT.itemsize,):
        return value  # type: ignore[no-any-return]
    array = real_array(value, name)
    if value is None or array.size != n or n != max(array.shape, default=1):
        kind = "a gradient" if name == "jac" else "a vector"
        raise ValueError(f"`{name}` must return {kind} of shape ({n},), not {array.shape}.")
    return array.flatten()


def _unwrapped(fun: Any, jac: Any) -> tuple[Function, Any]:
    """Undo the cache in which `minimize` wraps jac=True: it copies and compares all of x."""
    if getattr(jac, "__self__", None) is fun and type(fun).__module__.startswith("scipy.optimize"):
        inner = getattr(fun, "fun", None)
        if jac.__name__ == "derivative" and callable(inner):
            return inner, True
    return fun, jac


class _Tamed(Point):
    """A point whose gradient has finite stand-ins for infinite entries."""

    true_gradient: Array


def true_gradient(point: Point) -> Array:
    return point.true_gradient if isinstance(point, _Tamed) else point.g


class Objective:
    """Values and points. A gradient is computed only when a point is asked for."""

    def __init__(
        self,
        fun: Function,
        jac: Any,
        args: tuple[Any, ...],
        box: Box,
        typical: Array,
        settings: Settings,
    ) -> None:
        if not callable(fun):
            raise ValueError("`fun` must be callable.")
        fun, jac = _unwrapped(fun, jac)
        self.box, self.typical = box, typical
        self.sampler = Sampler(fun, args, box, settings)
        self.combined = jac is True
        self._jac = jac if callable(jac) else None
        self._held: tuple[Array, Any] | None = None  # a gradient that came with a value
        self._gradients = 0
        given = self.combined or self._jac is not None
        self.differences = None if given else Differences(self.sampler, box, typical, settings)
        self.exact = self.differences is None or self.differences.complex

    @property
    def njev(self) -> int:
        return self.sampler.count if self.combined else self._gradients

    def value(self, x: Array) -> float:
        returned = self.sampler.at(x)
        if self.combined:
            try:
                returned, self._held = returned[0], (x, returned[1])
            except (TypeError, IndexError):
                raise ValueError("With `jac=True`, `fun` must return (value, gradient).") from None
        return float(returned) if isinstance(returned, float) else as_value(returned)

    def point(self, x: Array, f: float) -> Point:
        """Complete a finite `value` with its gradient."""
        point = Point(self.box, x, f, self._gradient(x, f))
        return point if point.finite else self._with_finite_walls(point)

    def evaluate(self, x: Array) -> Point | None:
        """The point at x, or None if f or its gradient is not finite there."""
        f = self.value(x)
        if not math.isfinite(f):
            return None
        point = self.point(x, f)
        return point if point.finite else None

    def gradient(self, x: Array) -> Array:
        """The gradient alone, at the least cost."""
        return self._gradient(x, math.nan if self._jac else self.value(x)).copy()

    def _gradient(self, x: Array, f: float) -> Array:
        if self.differences is not None:
            g = self.differences.gradient(x, f)
        elif self._jac is not None:
            g = as_vector(self._jac(self.box.lend(x), *self.sampler.args), x.size, "jac")
        else:
            if self._held is None or self._held[0] is not x:
                self.value(x)
            assert self._held is not None
            g, self._held = as_vector(self._held[1], x.size, "jac"), None
        self._gradients += 1
        return g

    def _with_finite_walls(self, point: Point) -> Point:
        """A slope that holds a variable on its bound may be infinite, as that of sqrt at 0.

        Only its sign matters, so it takes the size of the largest finite one.
        """
        g, broken = point.g, ~np.isfinite(point.g)
        if point.free[broken].any():
            return point
        size = np.abs(g[~broken]).max(initial=0.0) or 1.0
        tamed = _Tamed(self.box, point.x, point.f, np.where(broken, np.copysign(size, g), g))
        tamed.true_gradient = g
        return tamed

    def magnitudes(self, point: Point) -> Array:
        return self.box.magnitudes(point.x, self.typical)

    def informs(self, secant: Secant) -> bool:
        """Whether a model can learn from this step."""
        return self.differences is None or self.differences.resolves(secant)

    def resolution(self, point: Point) -> float:
        """The least change in f, near this point, that is sure to be real."""
        sampler = self.sampler
        rounding = ROUND_OFF * abs(point.f) + sampler.precision * point.sensitivity
        return rounding + NOISE_MARGIN * sampler.noise(point.f) if sampler.noisy else rounding

"""The differentiable exact penalty function, and the active sets that it implies."""

import math
from dataclasses import dataclass

import numpy as np

from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Mask


@dataclass(frozen=True)
class PenaltyValue:
    """The penalty function P at a point. Its gradient is h + Hv, where H is f's Hessian.

    The move `to_bounds` puts the variables that are estimated to be active on their bounds, and
    `gain_at_bounds` is the fall in P that it should give to first order. `weight` is 1 / (epsilon
    c).
    """

    value: float
    h: Array
    v: Array
    to_bounds: Array
    free: Mask
    weight: float
    gain_at_bounds: float


class Penalty:
    """The penalty function P, defined within `margin` of the box wherever f is below `ceiling`.

    With the slacks p = x - lower and q = upper - x, and their multiplier estimates w g and -z g,

        P = f + sum(w g r - z g s) + sum(r^2 / a + s^2 / b) / (epsilon c),
        r = -min(p, epsilon c a w g / 2),    s = -min(q, -epsilon c b z g / 2).

    Here a = margin + p, b = margin + q and c = ceiling - f, so P grows without limit towards the
    edges of its domain.
    """

    def __init__(
        self, lower: Array, upper: Array, margin: Array, ceiling: float, epsilon: float
    ) -> None:
        self.lower, self.upper, self.margin = lower, upper, margin
        self.ceiling, self.epsilon = ceiling, epsilon
        self._movable = lower < upper
        self._has_lower = np.isfinite(lower) & self._movable
        self._has_upper = np.isfinite(upper) & self._movable
        self._both = self._has_lower & self._has_upper

    def _slacks(self, x: Array) -> tuple[Array, Array]:
        return (
            np.where(self._has_lower, x - self.lower, 0),
            np.where(self._has_upper, self.upper - x, 0),
        )

    def _shares(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        """Return w = q^2 / (p^2 + q^2), z = 1 - w and dw/dx. A lone bound has the share 1."""
        norm = np.where(self._both, np.hypot(p, q), 1.0)
        p, q = p / norm, q / norm
        w = np.where(self._both, q * q, self._has_lower)
        z = np.where(self._both, p * p, self._has_upper)
        return w, z, np.where(self._both, -2 * p * q * (p + q) / norm, 0.0)

    def stiffness(self, x: Array) -> float:
        """Return max(a w^2, b z^2), which says how strongly f's Hessian acts on P."""
        p, q = self._slacks(x)
        w, z, _ = self._shares(p, q)
        return float(np.maximum((self.margin + p) * w * w, (self.margin + q) * z * z).max()) or 1.0

    @quietly
    def __call__(self, point: Point) -> PenaltyValue | None:
        """Return P at the point, or None if it is infinite there."""
        g, c = point.g, self.ceiling - point.f
        if not self.epsilon * c > 0:
            return None
        p, q = self._slacks(point.x)
        w, z, dw = self._shares(p, q)
        a, b, weight = self.margin + p, self.margin + q, 1 / (self.epsilon * c)
        lower_multiplier, upper_multiplier = w * g, -z * g
        lower_band = a * lower_multiplier / (2 * weight)
        upper_band = b * upper_multiplier / (2 * weight)
        r, s = -np.minimum(p, lower_band), -np.minimum(q, upper_band)
        squares = float(r @ (r / a) + s @ (s / b))
        value = point.f + float(lower_multiplier @ r + upper_multiplier @ s) + weight * squares
        if not math.isfinite(value):
            return None

        unbounded = self._movable & ~self._has_lower & ~self._has_upper
        h = g * (unbounded + dw * (r + s) + squares * weight / c)
        h += weight * (s / b * (2 + s / b) - r / a * (2 + r / a))
        third = (self.upper - self.lower) / 3
        on_lower = self._has_lower & (p <= np.minimum(lower_band, third))
        on_upper = self._has_upper & (q <= np.minimum(upper_band, third))
        move = np.where(on_lower, -p, np.where(on_upper, q, 0.0))
        return PenaltyValue(
            value=value,
            h=h,
            v=w * r - z * s,
            to_bounds=move,
            free=self._movable & ~on_lower & ~on_upper,
            weight=weight,
            gain_at_bounds=weight * float(move @ (move / np.where(on_lower, a, b))),
        )

    def overshoot(self, x: Array) -> float:
        """Return the penalty for leaving the box, divided by the weight."""
        outside = x - np.clip(x, self.lower, self.upper)
        return float(outside @ (outside / self.margin))

    @quietly
    def longest_step(self, x: Array, d: Array) -> float:
        """Return the multiple of d that reaches the outer edge of the margin."""
        edge = np.where(d > 0, self.upper + self.margin, self.lower - self.margin)
        return float(((edge - x) / d).min(initial=math.inf, where=d != 0))

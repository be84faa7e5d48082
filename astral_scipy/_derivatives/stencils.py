"""Second differences of f along any steps from x, without leaving the box.

Steps are the rows of a matrix, over the free variables alone.
"""

from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Points
from astral_scipy._types import Array, Asking, Indices


class Curvatures(NamedTuple):
    """What the stencils along some steps d have shown."""

    curvature: Array  # This is d'Hd, from the gradient if there is one.
    second_difference: Array  # This is f(x + d) - 2 f(x) + f(x - d), which also estimates d'Hd.
    slope: Array  # This is g'd at x.
    products: Array  # Each row is Hd. There are no columns if there is no gradient.


class Stencils:
    def __init__(self, objective: Objective, point: Point, free: Indices) -> None:
        self._objective, self._point, self._free = objective, point, free
        self.has_gradient = objective.differences is None
        self.x, box = point.x[free], objective.box
        self.lower = np.broadcast_to(box.lower, box.n)[free]
        self.upper = np.broadcast_to(box.upper, box.n)[free]

    def along(self, steps: Array) -> Asking[Curvatures]:
        shifts, centres = self._centres(steps)
        count, moved = len(steps), (centres != self.x).any(axis=1)
        f, g = yield from self._evaluate([centres + steps, centres - steps, centres[moved]])
        middle = np.full(count, self._point.f)
        middle[moved] = f[2 * count :]
        ahead, behind = slice(count), slice(count, 2 * count)
        second = (f[ahead] - middle) + (f[behind] - middle)
        if g is None:
            curvature, slope, products = second, (f[ahead] - f[behind]) / 2, steps[:, :0]
        else:
            products = (g[ahead] - g[behind]) / 2
            curvature = np.where(np.isfinite(second), np.sum(products * steps, axis=1), np.nan)
            slope = np.sum((g[ahead] + g[behind]) * steps, axis=1) / 2
        # A centre that is off the line through x says nothing of the slope there.
        slope = np.where(moved & (shifts == 0), 0.0, slope - shifts * curvature)
        return Curvatures(curvature, second, slope, products)

    def forward(self, steps: Array) -> Asking[Curvatures]:
        """Measure the same more cheaply, along steps d for which x + 2d is in the box."""
        if not self._objective.has_gradient:
            return (yield from self._forward_by_values(steps))
        point, ends = self._point, self._points([self.x + steps])
        changes, products = np.full(len(steps), np.nan), np.full(steps.shape, np.nan)
        self._objective.expect(ends)
        for j, x in enumerate(ends):
            if (end := (yield from self._objective.evaluate(x))) is not None:
                changes[j], products[j] = end.f - point.f, (end.g - point.g)[self._free]
        slope = steps @ point.g[self._free]
        return Curvatures(np.sum(products * steps, axis=1), 2 * (changes - slope), slope, products)

    def _forward_by_values(self, steps: Array) -> Asking[Curvatures]:
        """Fit a parabola to f at x, x + d and x + md, where m is -1 if that fits, or else 2."""
        fits = ((self.lower <= self.x - steps) & (self.x - steps <= self.upper)).all(axis=1)
        multiples = np.where(fits, -1.0, 2.0)
        f = (yield from self._evaluate([self.x + steps, self.x + multiples[:, None] * steps]))[0]
        near, other = np.split(f - self._point.f, 2)
        curvature = other - multiples * near
        return Curvatures(curvature, curvature.copy(), near - curvature / 2, steps[:, :0].copy())

    def hessian(self, steps: Array, lines: Curvatures) -> Asking[Array]:
        """Return the Hessian in the basis of steps that `forward` has measured.

        From values, d'He = f(x + d + e) - f(x + d) - f(x + e) + f(x). From gradients, the product
        of the shorter of two steps is used, for it holds less of the third derivatives.
        """
        if self._objective.has_gradient:
            sizes = self._objective.magnitudes(self._point)[self._free]
            lengths, both = np.abs(steps / sizes).max(axis=1), lines.products @ steps.T
            lower = np.tril(np.where(lengths[:, None] <= lengths, both, both.T), -1)
            return np.asarray(lower + lower.T + np.diag(lines.curvature))
        hessian, (i, j) = np.diag(lines.curvature), np.tril_indices(len(steps), -1)
        if i.size and np.isfinite(changes := lines.slope + lines.curvature / 2).all():
            f = (yield from self._evaluate([self.x + steps[i] + steps[j]]))[0]
            hessian[i, j] = hessian[j, i] = f - self._point.f - changes[i] - changes[j]
        return hessian

    def _centres(self, steps: Array) -> tuple[Array, Array]:
        """Return each stencil's shift along its line, in steps, and its centre.

        The centre is x if both ends fit in the box, or else x + d or x - d. If neither fits, it is
        the nearest point that does, which is off the line.
        """
        lower, upper = self.lower + np.abs(steps), self.upper - np.abs(steps)
        shifts = np.zeros(len(steps))
        for shift in (-1, 1, 0):
            centres = self.x + shift * steps
            shifts[((lower <= centres) & (centres <= upper)).all(axis=1)] = shift
        return shifts, np.clip(self.x + shifts[:, None] * steps, lower, upper)

    def _points(self, parts: list[Array]) -> Array:
        entries = np.clip(np.concatenate(parts), self.lower, self.upper)  # Round-off may overshoot.
        points = np.tile(self._point.x, (len(entries), 1))
        points[:, self._free] = entries
        return points

    def _evaluate(self, parts: list[Array]) -> Asking[tuple[Array, Array | None]]:
        f, g = yield Points(self._points(parts), self.has_gradient)
        if not self.has_gradient:
            return f, None
        return f, g[:, self._free]

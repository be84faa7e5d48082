"""Differences of a noisy f, whose steps are too wide to be taken off the constraints."""

import math

import numpy as np

from astral_scipy._derivatives.steps import CENTRAL_STEP
from astral_scipy._grg.direction import ACTIVE
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import AxisValues, Points, Value
from astral_scipy._types import Array, Asking, Mask


class WideDifferences:
    """Each point is brought back onto the constraints that are active at x. What f has lost by
    that is put back to first order, from its slope in each of those constraints.
    """

    def __init__(self, surface: Surface, site: Site) -> None:
        self._surface, self.site, rows = surface, site, surface.constraints
        near = ACTIVE * site.tolerance
        at_lower, at_upper = site.values <= rows.lower + near, site.values >= rows.upper - near
        self._active: Mask = at_lower | at_upper
        self._inward = at_lower.astype(float) - at_upper  # zero for an equality
        self._normal_gradient: Array | None = None

    @quietly_asking
    def values(self, request: AxisValues) -> Asking[Array]:
        points, x = request.points(0, request.size), self.site.x
        if self._normal_gradient is None:
            self._normal_gradient = yield from self._across(np.abs(points - x).max(axis=0))
        sites = [self._surface.project(self.site, point, self._active) for point in points]
        values, placed = np.full(request.size, np.nan), [site is not None for site in sites]
        if any(placed):
            values[placed] = (yield Points(np.array([site.x for site in sites if site]), False))[0]
        return np.asarray(values + (points - x) @ self._normal_gradient)

    def _across(self, steps: Array) -> Asking[Array]:
        """The part of the gradient along the active constraints' normals."""
        surface, site, rows = self._surface, self.site, np.flatnonzero(self._active)
        free = (site.x > surface.constraints.box_lower) & (site.x < surface.constraints.box_upper)
        scale, sizes = surface.scale * free, np.maximum(np.abs(site.x), 1)
        ways = np.linalg.pinv(site.jacobian[rows] * scale).T * scale  # each changes one row by 1
        multipliers = np.zeros(rows.size)
        for j, (row, way) in enumerate(zip(rows, ways, strict=True)):
            reach = float(np.abs(way / sizes).max())
            if reach and self._inward[row]:
                t = self._inward[row] * float((steps / sizes).max()) / reach
                multipliers[j] = yield from self._slope_inward(way, t)
            elif reach:  # an equality can be left only by a narrow step
                t = CENTRAL_STEP / reach
                ends = surface.clip(site.x + np.outer([t, -t], way))
                multipliers[j] = (yield Points(ends, False))[0] @ [0.5, -0.5] / t
        return np.asarray(np.where(np.isfinite(multipliers), multipliers, 0) @ site.jacobian[rows])

    def _slope_inward(self, way: Array, t: float) -> Asking[float]:
        values = []
        for k in range(3):
            x = self._surface.clip(self.site.x + k * t * way)
            site = self._surface.project(self.site, x, self._active & (self._inward == 0))
            values.append(math.nan if site is None else (yield Value(site.x)))
        return float(np.dot(values, [-1.5, 2, -0.5]) / t)

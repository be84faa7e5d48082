"""Differences of a noisy f, whose steps are so wide that they must stay on the constraints."""

import math

import numpy as np

from astral_scipy._derivatives.steps import CENTRAL_STEP
from astral_scipy._grg.direction import ACTIVE
from astral_scipy._grg.feasible_set import FeasibleSet, Linearisation
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import AxisValues, Points, Value
from astral_scipy._types import Array, Asking, Mask


class WideDifferences:
    """Answers a request for f at points p near x, without leaving the feasible set.

    It projects p onto the constraints that are active at x, and returns f(P(p)) + (p - x)'v. Here v
    is the part of the gradient along those constraints' normals, so the sum is f(p) to first order.
    """

    def __init__(self, feasible_set: FeasibleSet, linearisation: Linearisation) -> None:
        self._feasible_set, self.linearisation, rows = (
            feasible_set,
            linearisation,
            feasible_set.constraints,
        )
        near = ACTIVE * linearisation.tolerance
        at_lower, at_upper = (
            linearisation.values <= rows.lower + near,
            linearisation.values >= rows.upper - near,
        )
        self._active: Mask = at_lower | at_upper
        self._inward = at_lower.astype(float) - at_upper  # This is 0 for an equality.
        self._normal_gradient: Array | None = None

    @quietly_asking
    def values(self, request: AxisValues) -> Asking[Array]:
        points, x = request.points(0, request.size), self.linearisation.x
        if self._normal_gradient is None:
            self._normal_gradient = yield from self._gradient_along_normals(
                np.abs(points - x).max(axis=0)
            )
        projections = [
            self._feasible_set.project(self.linearisation, point, self._active) for point in points
        ]
        values, placed = (
            np.full(request.size, np.nan),
            [linearisation is not None for linearisation in projections],
        )
        if any(placed):
            values[placed] = (
                yield Points(
                    np.array([linearisation.x for linearisation in projections if linearisation]),
                    False,
                )
            )[0]
        return np.asarray(values + (points - x) @ self._normal_gradient)

    def _gradient_along_normals(self, steps: Array) -> Asking[Array]:
        """Return J'm for the active rows J, where m holds the slope of f in each row's value."""
        feasible_set, linearisation, rows = (
            self._feasible_set,
            self.linearisation,
            np.flatnonzero(self._active),
        )
        free = (linearisation.x > feasible_set.constraints.box_lower) & (
            linearisation.x < feasible_set.constraints.box_upper
        )
        scale, sizes = feasible_set.scale * free, np.maximum(np.abs(linearisation.x), 1)
        # Each of these directions changes one active row by 1, and the others not at all.
        directions = np.linalg.pinv(linearisation.jacobian[rows] * scale).T * scale
        multipliers = np.zeros(rows.size)
        for j, (row, direction) in enumerate(zip(rows, directions, strict=True)):
            reach = float(np.abs(direction / sizes).max())
            if reach and self._inward[row]:
                t = self._inward[row] * float((steps / sizes).max()) / reach
                multipliers[j] = yield from self._slope_inward(direction, t)
            elif reach:  # Any step off an equality is infeasible, so it must be narrow.
                t = CENTRAL_STEP / reach
                ends = feasible_set.clip(linearisation.x + np.outer([t, -t], direction))
                multipliers[j] = (yield Points(ends, False))[0] @ [0.5, -0.5] / t
        return np.asarray(
            np.where(np.isfinite(multipliers), multipliers, 0) @ linearisation.jacobian[rows]
        )

    def _slope_inward(self, direction: Array, t: float) -> Asking[float]:
        values = []
        for k in range(3):
            x = self._feasible_set.clip(self.linearisation.x + k * t * direction)
            linearisation = self._feasible_set.project(
                self.linearisation, x, self._active & (self._inward == 0)
            )
            values.append(math.nan if linearisation is None else (yield Value(linearisation.x)))
        return float(np.dot(values, [-1.5, 2, -0.5]) / t)

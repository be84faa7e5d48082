"""The Hessian of f, measured along conjugate directions.

Along the axes, a stiff direction would swamp a soft one. So the steps follow the model's
eigenvectors, and each has the length that changes f by a set amount. If the Hessian proves far from
diagonal in that basis, it is measured again along its own eigenvectors.
"""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.stencils import Curvatures, Stencils
from astral_scipy._derivatives.steps import FORWARD_STEP, WIDEST_STEP
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import GRADIENT_CHANGE, MEASURED_CHANGE, REAL_GAIN
from astral_scipy._kernels.arithmetic import Woodbury
from astral_scipy._quiet import quietly_asking
from astral_scipy._types import Array, Asking, Indices, Mask

FIRST_STEP = (
    1e-4  # If nothing is known of the curvature, a step is this fraction of its variable's size.
)
NEAR_BOUND = 1e-3  # A variable within this fraction of its size from a bound moves alone.
# A step is kept if it changes f by between these multiples of the target. Otherwise its length
# changes by at most MAX_RESIZE, up to RESIZINGS times.
LEAST_CHANGE, MOST_CHANGE, MAX_RESIZE, RESIZINGS = 0.1, 1e3, 1e3, 3
# With a unit diagonal, the Hessian's entries have errors of up to about this size. So a smaller
# eigenvalue is measured again, with a longer step, in the next of at most PASSES passes.
RESOLVED, PASSES = 0.1, 4
WORTHWHILE_RESIZE = 3.0  # A step that can grow only this much would show nothing new.


class MeasuredHessian(NamedTuple):
    """A quadratic model of f on some `variables`, along conjugate `directions`, one a row."""

    variables: Indices
    directions: Array
    slopes: Array  # These are g'd.
    curvatures: Array  # These are d'Hd.
    nonconvex: list[Array]  # Along each of these steps, f is not a convex parabola.


@quietly_asking
def measure_hessian(state: IterationState, variables: Indices) -> Asking[MeasuredHessian | None]:
    """Measure f around the current point, or return None if it is not finite there."""
    ruler = _Ruler(state, variables)
    steps, mixable = ruler.first_steps()
    for passes in range(1, PASSES + 1):
        steps, lines = yield from ruler.measure(steps)
        hessian = yield from ruler.stencils.hessian(steps, lines)
        if not np.isfinite(hessian).all():
            return None
        units = 1 / np.sqrt(np.maximum(np.abs(lines.curvature), LEAST_CHANGE * ruler.target))
        hessian *= units * units[:, None]
        if passes == PASSES or mixable.sum() < 2:
            break
        eigenvalues, vectors = np.linalg.eigh(hessian[mixable][:, mixable])
        better = vectors.T @ (units[:, None] * steps)[mixable] * math.sqrt(2 * ruler.target)
        is_unresolved = np.abs(eigenvalues) < RESOLVED
        if not np.any(is_unresolved & (ruler.room(better) > WORTHWHILE_RESIZE)):
            break
        steps[mixable] = better / np.sqrt(np.maximum(np.abs(eigenvalues), RESOLVED**4))[:, None]
    eigenvalues, vectors = np.linalg.eigh(hessian)
    directions, slopes = vectors.T @ (units[:, None] * steps), vectors.T @ (units * lines.slope)
    # A variable on a bound can follow its own axis, where an eigenvector may lead out of the box.
    is_concave = lines.curvature < -LEAST_CHANGE * ruler.target
    misfits = np.abs(lines.second_difference - lines.curvature)
    is_irregular = misfits > np.maximum(np.abs(lines.curvature) / 4, REAL_GAIN * state.least_gain())
    nonconvex = [*steps[is_concave | is_irregular], *directions[eigenvalues < -RESOLVED]]
    return MeasuredHessian(variables, directions, slopes, eigenvalues, nonconvex)


class _Ruler:
    """Chooses the lengths of the steps, so that each changes f by about `target`."""

    def __init__(self, state: IterationState, variables: Indices) -> None:
        self._state, self._variables = state, variables
        objective, point = state.objective, state.point
        self.stencils = stencils = Stencils(objective, point, variables)
        self._sizes = objective.magnitudes(point)[variables]
        self._reach = WIDEST_STEP * np.maximum(self._sizes, 1)
        self._below, self._above = stencils.x - stencils.lower, stencils.upper - stencils.x
        self.target = MEASURED_CHANGE * state.least_gain()
        if objective.has_gradient:
            least = MEASURED_CHANGE * state.tolerances.f_noise(point)
            self.target = max(GRADIENT_CHANGE * state.least_gain(), least)

    def first_steps(self) -> tuple[Array, Mask]:
        """Return the model's eigenvectors, and which steps may later be mixed with one another."""
        pairs, n = self._state.pairs, self._state.point.x.size
        mixable = np.minimum(self._below, self._above) > NEAR_BOUND * self._sizes
        curvature = self._state.tolerances.typical_curvature(self._state.point)
        length = math.sqrt(2 * self.target / curvature) if curvature else FIRST_STEP
        steps = np.diag(length * self._sizes)
        if pairs is None or not pairs.count or mixable.sum() < 2:
            return steps, mixable
        inner, model, is_inner = self._variables[mixable], Woodbury(pairs), np.zeros(n, bool)
        is_inner[inner] = True
        inverse = np.array([model.solve(np.eye(1, n, i)[0], is_inner)[inner] for i in inner])
        spreads = np.sqrt(np.diag(inverse))
        if np.isfinite(correlations := inverse / spreads / spreads[:, None]).all():
            variances, vectors = np.linalg.eigh(correlations)
            lengths = np.sqrt(2 * self.target * np.maximum(variances, FORWARD_STEP**2))
            steps[np.ix_(mixable, mixable)] = (vectors * lengths).T * spreads
        return steps, mixable

    def measure(self, steps: Array) -> Asking[tuple[Array, Curvatures]]:
        """Measure along each step, and resize those that change f too little or too much."""
        steps = self._resized(steps, np.ones(len(steps)))
        lines = yield from self.stencils.forward(steps)
        for _ in range(RESIZINGS):
            change = np.abs(lines.curvature) / 2
            if not self._state.objective.has_gradient:
                change = np.maximum(change, np.abs(lines.slope))
            ratios = np.nan_to_num(change / self.target, nan=np.inf)
            resized = self._resized(steps, np.clip(ratios**-0.5, 1 / MAX_RESIZE, MAX_RESIZE))
            growth = np.abs(resized).max(axis=1) / np.abs(steps).max(axis=1)
            is_off = (ratios < LEAST_CHANGE) | (ratios > MOST_CHANGE)
            rows = is_off & (np.maximum(growth, 1 / growth) > WORTHWHILE_RESIZE)
            if not rows.any():
                break
            steps[rows] = resized[rows]
            again = yield from self.stencils.forward(steps[rows])
            for known, new in zip(lines, again, strict=True):
                known[rows] = new
        return steps, lines

    def room(self, steps: Array) -> Array:
        """Return the largest multiple of each step, in its better sense, that may be measured."""
        return np.asarray(np.maximum(self._room_ahead(steps), self._room_ahead(-steps)))

    def _room_ahead(self, steps: Array) -> Array:
        """Two steps must fit in the box. Then so does the sum of any two different ones."""
        limits = np.minimum(np.where(steps > 0, self._above, self._below) / 2, self._reach)
        return np.asarray(np.min(limits / np.abs(steps), axis=1, where=steps != 0, initial=np.inf))

    def _resized(self, steps: Array, factors: Array) -> Array:
        """Multiply the steps, but keep them within reach, and long enough to change x."""
        least = FORWARD_STEP / np.abs(steps / self._sizes).max(axis=1)
        ahead, behind = self._room_ahead(steps), self._room_ahead(-steps)
        factors = np.minimum(np.maximum(factors, least), np.maximum(ahead, behind))
        return np.asarray(np.where(factors <= ahead, factors, -factors)[:, None] * steps)

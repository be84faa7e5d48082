"""The Hessian of f, measured along conjugate directions.

Along the axes, a stiff direction would swamp a soft one. So the steps follow the model's
conjugate directions, and each has the length that changes f by a set amount. If the Hessian proves
far from diagonal in that basis, it is measured again along its own eigenvectors.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.noise import is_penalty_value
from astral_scipy._derivatives.stencils import Curvatures, Stencils
from astral_scipy._derivatives.steps import FORWARD_STEP, WIDEST_STEP
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import GRADIENT_CHANGE, MEASURED_CHANGE
from astral_scipy._kernels.arithmetic import Woodbury
from astral_scipy._quiet import quietly_asking
from astral_scipy._types import Array, Asking, Indices, Mask

FIRST_STEP = 1e-4  # With no curvature known, a step is this fraction of its variable's size.
NEAR_BOUND = 1e-3  # A variable within this fraction of its size from a bound moves alone.
# A step is kept if it changes f by between these multiples of the target. Otherwise its length
# changes by at most MAX_RESIZE, up to RESIZINGS times.
LEAST_CHANGE, MOST_CHANGE, MAX_RESIZE, RESIZINGS = 0.1, 1e3, 1e3, 3
# With a unit diagonal, the Hessian's entries have errors of up to about this size. So a smaller
# eigenvalue is measured again, with a longer step, in the next of at most PASSES passes.
RESOLVED, PASSES = 0.1, 4
PRECISE = 0.003  # A gradient without noise lowers both LEAST_CHANGE and RESOLVED to this.
SINGULAR = 1e-13  # This much of the model's diagonal keeps round-off from making it indefinite.
WORTHWHILE_RESIZE = 3.0  # A step that can grow only this much would show nothing new.


class MeasuredHessian(NamedTuple):
    """A quadratic model of f on some `variables`, along conjugate `directions`, one a row."""

    n: int
    variables: Indices
    directions: Array
    slopes: Array  # These are g'd.
    curvatures: Array  # These are d'Hd.
    resolved: float  # A smaller curvature may be all error.
    nonconvex: list[Array]  # Along each of these steps, the curvature is negative.

    def embedded(self, part: Array) -> Array:
        """Return a vector of all n variables, which is zero on those that were not measured."""
        whole = np.zeros(self.n)
        whole[self.variables] = part
        return whole


@quietly_asking
def measure_hessian(state: IterationState, variables: Indices) -> Asking[MeasuredHessian | None]:
    """Measure f around the current point, or return None if it is not finite there."""
    ruler = _Ruler(state, variables)
    steps, mixable = ruler.first_steps()
    for passes in range(1, PASSES + 1):
        if (measured := (yield from ruler.measure(steps))) is None:
            return None
        steps, lines = measured
        hessian = yield from ruler.stencils.hessian(steps, lines)
        if not np.isfinite(hessian).all():
            return None
        units = 1 / np.sqrt(np.maximum(np.abs(lines.curvature), ruler.least * ruler.target))
        hessian *= units * units[:, None]
        if passes == PASSES or mixable.sum() < 2:
            break
        eigenvalues, vectors = np.linalg.eigh(hessian[mixable][:, mixable])
        better = vectors.T @ (units[:, None] * steps)[mixable] * math.sqrt(2 * ruler.target)
        slopes, room = vectors.T @ (units * lines.slope)[mixable], ruler.room(better)
        # A direction along which f is level, as in a model with a spare parameter, hides nothing.
        may_gain = np.abs(slopes) * math.sqrt(2 * ruler.target) * room > state.allowed_gain()
        if not np.any(
            (np.abs(eigenvalues) < ruler.resolved) & (room > WORTHWHILE_RESIZE) & may_gain
        ):
            break
        steps[mixable] = better / np.sqrt(np.maximum(np.abs(eigenvalues), RESOLVED**4))[:, None]
    eigenvalues, vectors = np.linalg.eigh(hessian)
    directions, slopes = vectors.T @ (units[:, None] * steps), vectors.T @ (units * lines.slope)
    # A variable on a bound can follow its own axis, where an eigenvector may lead out of the box.
    is_concave = lines.curvature < -ruler.least * ruler.target
    nonconvex = [*steps[is_concave], *directions[eigenvalues < -RESOLVED]]
    return MeasuredHessian(
        state.point.x.size, variables, directions, slopes, eigenvalues, ruler.resolved, nonconvex
    )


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
        is_precise = objective.has_gradient and not objective.noise.is_known()
        self.least, self.resolved = (PRECISE, PRECISE) if is_precise else (LEAST_CHANGE, RESOLVED)

    def first_steps(self) -> tuple[Array, Mask]:
        """Return the model's conjugate directions, and which of them may later be mixed."""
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
        # Each step moves one variable, and those that the model takes to be stiffer. So a variable
        # whose curvature it overrates has a step of its own, which can grow.
        spreads = np.sqrt(np.diag(inverse))
        order = np.argsort(-spreads / self._sizes[mixable])
        correlations = (inverse / spreads / spreads[:, None])[np.ix_(order, order)]
        with contextlib.suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(correlations + SINGULAR * np.eye(order.size))
            if np.isfinite(factor).all():
                rows = np.flatnonzero(mixable)[order]
                steps[np.ix_(rows, rows)] = factor.T * spreads[order] * math.sqrt(2 * self.target)
        return steps, mixable

    def measure(self, steps: Array) -> Asking[tuple[Array, Curvatures] | None]:
        """Measure along each step, and resize those that change f too little or too much.

        Return None if a step cannot be long enough without reaching where f is undefined.
        """
        steps, is_blocked = self._resized(steps, np.ones(len(steps))), np.zeros(len(steps), bool)
        lines = yield from self.stencils.forward(steps)
        for resizings in range(RESIZINGS + 1):
            ratios = self._changes(lines) / self.target
            is_blocked |= ratios == np.inf
            if np.any(is_blocked & (ratios < self.least)):
                return None
            resized = self._resized(steps, np.clip(ratios**-0.5, 1 / MAX_RESIZE, MAX_RESIZE))
            growth = np.abs(resized).max(axis=1) / np.abs(steps).max(axis=1)
            is_off = (ratios < self.least) | (ratios > MOST_CHANGE)
            rows = is_off & (np.maximum(growth, 1 / growth) > WORTHWHILE_RESIZE)
            if resizings == RESIZINGS or not rows.any():
                break
            steps[rows] = resized[rows]
            again = yield from self.stencils.forward(steps[rows])
            for known, new in zip(lines, again, strict=True):
                known[rows] = new
        return (steps, lines) if np.isfinite(ratios).all() else None

    def _changes(self, lines: Curvatures) -> Array:
        """Return the change in f that each step has shown, or inf where f was undefined."""
        changes = np.abs(lines.curvature) / 2
        if not self._state.objective.has_gradient:
            changes = np.maximum(changes, np.abs(lines.slope))
            changes[changes <= self._state.tolerances.f_noise(self._state.point)] = 0
        explained = max(
            self._state.tolerances.f_range(self._state.point), MOST_CHANGE * self.target
        )
        is_defined = [not is_penalty_value(change, explained) for change in lines.second_difference]
        return np.where(np.isfinite(changes) & is_defined, changes, np.inf)

    def room(self, steps: Array) -> Array:
        """Return the largest multiple of each step, in its better sense, that may be measured."""
        return np.asarray(np.maximum(self._room_ahead(steps), self._room_ahead(-steps)))

    def _room_ahead(self, steps: Array) -> Array:
        """Two steps must fit in the box. Then so does the sum of any two different ones."""
        limits = np.minimum(np.where(steps > 0, self._above, self._below) / 2, self._reach)
        return np.asarray(np.min(limits / np.abs(steps), axis=1, where=steps != 0, initial=np.inf))

    def _resized(self, steps: Array, factors: Array) -> Array:
        """Multiply the steps, but keep them within reach, and long enough to change x."""
        spacings = np.maximum(np.abs(self.stencils.x), FORWARD_STEP * self._sizes)
        least = FORWARD_STEP / np.abs(steps / spacings).max(axis=1)
        ahead, behind = self._room_ahead(steps), self._room_ahead(-steps)
        factors = np.minimum(np.maximum(factors, least), np.maximum(ahead, behind))
        return np.asarray(np.where(factors <= ahead, factors, -factors)[:, None] * steps)

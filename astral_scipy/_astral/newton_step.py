"""The box subproblem with the true Hessian, which may be indefinite (after Lin and More)."""

import math

import numpy as np

from astral_scipy._astral.factor import Factoriser
from astral_scipy._derivatives.conjugate_gradients import ConjugateGradients
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._radius import AT_RADIUS
from astral_scipy._types import Array, Mask

# One step visits at most this many faces of the box. The next step carries on from there.
MAX_FACES = 30
# A projected search must gain this fraction of what its slope predicts.
ARMIJO = 0.01
# After this many trials, a search goes only as far as the first bound on its way.
BACKTRACKS = 8
# Conjugate gradients that have left the box stop once a step gains less than this fraction of the
# best one (More and Toraldo). The face is then wrong, so accuracy on it would be wasted.
LEAST_GAIN_RATIO = 0.1


class NewtonSubproblem:
    """Minimises g'z + z'Hz / 2 within low <= z <= high.

    It stops as soon as z meets the edge of the trust region, |z| = `half_widths`, as Steihaug does.
    Going on along the edge would send every variable of little curvature to a corner, where the
    model is least to be trusted.
    """

    def __init__(
        self,
        hessian: Hessian,
        factoriser: Factoriser | None,
        g: Array,
        low: Array,
        high: Array,
        half_widths: Array,
        weights: Array,
    ) -> None:
        self._hessian, self._factoriser = hessian, factoriser
        self._low, self._high, self._weights = low, high, weights
        self._half_widths, self.products = np.broadcast_to(half_widths, g.shape), 0
        self.z, self.value = np.zeros_like(g), 0.0
        self._gradient = g.copy()

    def solve(self, forcing: float, budget: int) -> None:
        """Take a projected Cauchy step, and then a Newton step on each face that is reached.

        Stop when the projected gradient has fallen by the factor `forcing`, or after `budget` steps
        of conjugate gradients.
        """
        target = forcing**2 * self._residual(self._face())
        descent = -self._weights * self._face() * self._gradient
        self._search(descent, self._hessian(descent))
        for _ in range(MAX_FACES):
            face, before = self._face(), self.value
            if not (self._residual(face) > target and self.products < budget):
                break
            self._search(*self._newton_direction(face, target, budget - self.products))
            if not self.value < before or (np.abs(self.z) >= AT_RADIUS * self._half_widths).any():
                break

    def _face(self) -> Mask:
        """Mark the variables that the model's gradient does not press against a limit."""
        z, gradient = self.z, self._gradient
        return ~(((z <= self._low) & (gradient >= 0)) | ((z >= self._high) & (gradient <= 0)))

    def _residual(self, face: Mask) -> float:
        return float((self._weights * face * self._gradient) @ self._gradient)

    def _newton_direction(self, face: Mask, target: float, budget: int) -> tuple[Array, Array]:
        """Return a direction on the face, and H times it.

        The matrix is factored once conjugate gradients have cost as much as a factorisation.
        """
        size, factoriser = int(np.count_nonzero(face)), self._factoriser
        factor_at = factoriser.cost(size) if factoriser else math.inf
        part = factoriser.restricted(face) if factoriser and factor_at == math.inf else None
        kept, product, correction = part or (slice(None), self._hessian, None)
        cg = ConjugateGradients(self._gradient[kept], (self._weights * face)[kept], correction)
        start, low, high, half_widths = (
            v[kept] for v in (self.z, self._low, self._high, self._half_widths)
        )
        best = 0.0
        while target < cg.residual < math.inf and cg.count < min(3 * size + 10, budget):
            if cg.count == factor_at:
                assert factoriser is not None
                if (step := factoriser.solve(face, -self._gradient)) is not None:
                    return step, self._hessian(step)
            curvature = cg.measure(product(cg.direction))
            z = start + cg.step
            end = z + cg.residual / np.float64(curvature) * cg.direction
            if not (curvature > 0 and (np.abs(end) < half_widths).all()):
                cg.advance(
                    max(float(_breakpoints(z, cg.direction, -half_widths, half_widths).min()), 0.0)
                )
                break
            cg.advance(cg.residual / curvature)
            best = max(best, cg.gain)
            if cg.gain <= LEAST_GAIN_RATIO * best and ((end < low).any() or (end > high).any()):
                break
        self.products += cg.count
        if part is None:
            return cg.step, cg.gradient - self._gradient
        step = np.zeros_like(self.z)
        step[kept] = cg.step
        return step, self._hessian(step)

    def _search(self, direction: Array, product: Array) -> None:
        """Backtrack along the projected path, from the line's minimum or the path's end."""
        slope, curvature = float(self._gradient @ direction), float(direction @ product)
        if not slope < 0:
            return
        breakpoints = _breakpoints(self.z, direction, self._low, self._high)
        t = min(-slope / curvature if curvature > 0 else math.inf, float(breakpoints.max()))
        to_radius = _breakpoints(self.z, direction, -self._half_widths, self._half_widths)
        t = min(
            t, float(to_radius.min(initial=t, where=(to_radius > 0) & (to_radius <= breakpoints)))
        )
        first = float(breakpoints.min())
        if first > 0 and t <= first:
            self._take(np.clip(self.z + t * direction, self._low, self._high), t * product)
            return
        nearest = float(breakpoints[breakpoints > 0].min(initial=t))
        for cuts in range(3 * BACKTRACKS):
            # The step is slightly lengthened, so that rounding cannot leave a variable short of its
            # limit.
            z = np.clip(self.z + t * (1 + 1e-14) * direction, self._low, self._high)
            move = z - self.z
            product = self._hessian(move)
            linear = float(self._gradient @ move)
            if linear < 0 and float(move @ product) / 2 <= (ARMIJO - 1) * linear:
                self._take(z, product)
                return
            t = t / 4 if t <= nearest else max(t / 4, nearest) if cuts < BACKTRACKS else nearest

    def _take(self, z: Array, product: Array) -> None:
        self.value += float((z - self.z) @ (self._gradient + product / 2))
        self.z = z
        self._gradient += product


def _breakpoints(z: Array, direction: Array, low: Array, high: Array) -> Array:
    """Return the multiple of the direction at which each moving variable meets its limit."""
    breakpoints = (np.where(direction > 0, high, low) - z) / direction
    return breakpoints if direction.all() else breakpoints[direction != 0]

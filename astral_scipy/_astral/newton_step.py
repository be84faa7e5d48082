"""The box subproblem with the true Hessian, which may be indefinite (after Lin and More)."""

import math

import numpy as np

from astral_scipy._astral.factor import Factoriser
from astral_scipy._derivatives.conjugate_gradients import ConjugateGradients
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._radius import AT_RADIUS
from astral_scipy._types import Array, Mask

ROUNDS = 30  # faces visited for one step; the next step carries on from there
SUFFICIENT = 0.01  # Armijo's constant for the projected searches
SEARCHES = 8  # cuts, after which a search settles for the first bound on its way
# Conjugate gradients that have left the box stop once a step gains this little beside the
# best one (More and Toraldo): the face is wrong, so accuracy on it is wasted.
FADING = 0.1


class NewtonSubproblem:
    """Minimises g'z + z'Hz / 2 within low <= z <= high, as far as the radius `reach`.

    It stops at the radius, as Steihaug does. Going on along it would send every variable
    of little curvature to a corner, where the model is least to be trusted.
    """

    def __init__(
        self,
        hessian: Hessian,
        factoriser: Factoriser | None,
        g: Array,
        low: Array,
        high: Array,
        reach: Array,
        weights: Array,
    ) -> None:
        self._hessian, self._factoriser = hessian, factoriser
        self._low, self._high, self._weights = low, high, weights
        self._reach, self.products = np.broadcast_to(reach, g.shape), 0
        self.z, self.value = np.zeros_like(g), 0.0
        self._gradient = g.copy()

    def solve(self, forcing: float, budget: int) -> None:
        """A projected Cauchy step, then a Newton step on each face that is reached.

        Stop when the projected gradient has fallen by the factor `forcing`, or after
        `budget` steps of conjugate gradients.
        """
        target = forcing**2 * self._residual(self._face())
        descent = -self._weights * self._face() * self._gradient
        self._search(descent, self._hessian(descent))
        for _ in range(ROUNDS):
            face, before = self._face(), self.value
            if not (self._residual(face) > target and self.products < budget):
                break
            self._search(*self._newton_direction(face, target, budget - self.products))
            if not self.value < before or (np.abs(self.z) >= AT_RADIUS * self._reach).any():
                break

    def _face(self) -> Mask:
        """All but the variables that the model's gradient holds at a limit."""
        z, gradient = self.z, self._gradient
        return ~(((z <= self._low) & (gradient >= 0)) | ((z >= self._high) & (gradient <= 0)))

    def _residual(self, face: Mask) -> float:
        return float((self._weights * face * self._gradient) @ self._gradient)

    def _newton_direction(self, face: Mask, target: float, budget: int) -> tuple[Array, Array]:
        """A direction, and H times it. Factor once iterating has cost as much."""
        size, factoriser = int(np.count_nonzero(face)), self._factoriser
        factor_at = factoriser.cost(size) if factoriser else math.inf
        part = factoriser.restricted(face) if factoriser and factor_at == math.inf else None
        kept, product, correction = part or (slice(None), self._hessian, None)
        cg = ConjugateGradients(self._gradient[kept], (self._weights * face)[kept], correction)
        start, low, high, reach = (v[kept] for v in (self.z, self._low, self._high, self._reach))
        best = 0.0
        while target < cg.residual < math.inf and cg.count < min(3 * size + 10, budget):
            if cg.count == factor_at:
                assert factoriser is not None
                if (step := factoriser.solve(face, -self._gradient)) is not None:
                    return step, self._hessian(step)
            curvature = cg.measure(product(cg.direction))
            z = start + cg.step
            end = z + cg.residual / np.float64(curvature) * cg.direction
            if not (curvature > 0 and (np.abs(end) < reach).all()):
                cg.advance(max(float(_stops(z, cg.direction, -reach, reach).min()), 0.0))
                break
            cg.advance(cg.residual / curvature)
            best = max(best, cg.gain)
            if cg.gain <= FADING * best and ((end < low).any() or (end > high).any()):
                break
        self.products += cg.count
        if part is None:
            return cg.step, cg.gradient - self._gradient
        step = np.zeros_like(self.z)
        step[kept] = cg.step
        return step, self._hessian(step)

    def _search(self, direction: Array, curved: Array) -> None:
        """Backtrack along the projected path, from the line's minimum or the path's end."""
        slope, curvature = float(self._gradient @ direction), float(direction @ curved)
        if not slope < 0:
            return
        stops = _stops(self.z, direction, self._low, self._high)
        t = min(-slope / curvature if curvature > 0 else math.inf, float(stops.max()))
        radial = _stops(self.z, direction, -self._reach, self._reach)
        t = min(t, float(radial.min(initial=t, where=(radial > 0) & (radial <= stops))))
        first = float(stops.min())
        if first > 0 and t <= first:
            self._take(np.clip(self.z + t * direction, self._low, self._high), t * curved)
            return
        nearest = float(stops[stops > 0].min(initial=t))
        for cuts in range(3 * SEARCHES):
            # A nudge, so that rounding cannot leave a variable just short of its limit.
            z = np.clip(self.z + t * (1 + 1e-14) * direction, self._low, self._high)
            move = z - self.z
            curved = self._hessian(move)
            linear = float(self._gradient @ move)
            if linear < 0 and float(move @ curved) / 2 <= (SUFFICIENT - 1) * linear:
                self._take(z, curved)
                return
            t = t / 4 if t <= nearest else max(t / 4, nearest) if cuts < SEARCHES else nearest

    def _take(self, z: Array, curved: Array) -> None:
        self.value += float((z - self.z) @ (self._gradient + curved / 2))
        self.z = z
        self._gradient += curved


def _stops(z: Array, direction: Array, low: Array, high: Array) -> Array:
    """The multiple of the direction at which each moving variable meets its limit."""
    stops = (np.where(direction > 0, high, low) - z) / direction
    return stops if direction.all() else stops[direction != 0]

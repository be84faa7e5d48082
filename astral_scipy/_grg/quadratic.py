"""A convex quadratic program, solved so that many constraints can change in one pass."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from astral_scipy._grg.face import Face
from astral_scipy._nonnegative import least_distance
from astral_scipy._types import Array

# Active-set passes settle in a few, or else they cycle.
PASSES = 12
# A violation below this fraction of the step is round-off, and so is a multiplier of the wrong sign
# below this fraction of the gradient.
SLACK = 1e-10


class Solution(NamedTuple):
    d: Array
    sides: Array  # An entry is -1 if it is held at `low`, 1 if at `high`, and else 0.
    multipliers: Array


@dataclass(frozen=True)
class QuadraticProgram:
    """The constraints low <= (normals @ d, d) <= high, which d = 0 satisfies.

    The normals have unit length, and count as dependent within `noise`. A violation of up to
    `slack` is ignored.
    """

    normals: Array
    low: Array
    high: Array
    noise: float
    slack: Array | float = 0.0

    def solve(self, hessian: Array, g: Array, sides: Array) -> Solution | None:
        """Minimise g'd + d'Hd / 2 from a guess at the sides, or return None on failure."""
        if not (np.isfinite(hessian).all() and np.isfinite(g).all()):
            return None
        found = self._passes(hessian, g, sides)
        return found or self._passes(hessian, g, self._dual_sides(hessian, g))

    def _passes(self, hessian: Array, g: Array, sides: Array) -> Solution | None:
        """Make primal-dual active-set passes, each with factors on the free variables alone."""
        equal, m = self.low == self.high, len(self.normals)
        for _ in range(PASSES):
            sides = np.where(equal, -1.0, sides)
            face = Face(self.normals, sides != 0, self.noise)
            d = face.meeting(np.where(sides < 0, self.low, np.where(sides > 0, self.high, 0.0)))
            d += face.newton_step(hessian, g + hessian @ d)
            if not np.isfinite(d).all():
                return None
            multipliers = face.multipliers(g + hessian @ d)
            reached, slack = np.append(self.normals @ d, d), SLACK * np.abs(d).max()
            slack = np.repeat([slack + self.noise * np.abs(d).max(), slack], [m, d.size])
            slack += self.slack
            below, above = reached < self.low - slack, reached > self.high + slack
            released = (multipliers * sides > SLACK * np.abs(g).max()) & ~equal
            if not (below | above | released).any():
                # A dependent constraint is held only if the step has in fact kept it.
                kept = np.abs(reached - np.where(sides < 0, self.low, self.high)) <= slack
                return Solution(d, sides * kept, multipliers)
            if np.any((below | above) & (sides != 0)):  # The held constraints conflict.
                return None
            sides = np.where(below, -1.0, np.where(above, 1.0, sides * ~released))
        return None

    def _dual_sides(self, hessian: Array, g: Array) -> Array:
        """Return the sides at the solution, from the equivalent least-distance problem.

        Its solver updates one factorisation as constraints come and go, and cannot cycle.
        """
        equal = self.low == self.high
        face, sides = Face(self.normals, equal, self.noise), np.zeros(equal.size)
        if not (factor := face.factor(hessian)).size:
            return sides
        lows, highs = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (self.low, self.high))
        rows = np.vstack([self.normals, np.eye(g.size)])
        inward = face.reduce(np.vstack([rows[lows], -rows[highs]]).T)
        inward = inward * (np.linalg.norm(inward, axis=0) > self.noise)
        columns = linalg.solve_triangular(factor, inward, lower=True)
        shift = linalg.solve_triangular(factor, face.reduce(g), lower=True)
        limits = np.append(self.low[lows], -self.high[highs]) + shift @ columns
        held = least_distance(columns, limits, float(np.linalg.norm(shift)) or 1.0)[1] > 0
        sides[lows[held[: lows.size]]], sides[highs[held[lows.size :]]] = -1, 1
        return sides

"""The feasible set: what is active at a point, and how to get back onto it."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from astral_scipy._grg.constraints import Constraints
from astral_scipy._quiet import quietly
from astral_scipy._types import EPS, Array, Mask

# A constraint holds to within this fraction of the size of its terms, and to within the
# absolute figure too, unless round-off forbids.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-11, 1e-8
# Redundant constraints whose limits were rounded may disagree by this multiple of `ctol`.
ROUNDED_LIMITS = 2.0
# Restoration aims at this fraction of the tolerance, so that its error does not make f noisy.
RESTORATION_TARGET = 1e-2
# This limits the Newton steps of a restoration. Only a singular Jacobian needs more than a few.
RESTORATIONS = 40
# Each Newton step must reduce the error to this fraction.
CONTRACTION = 0.75
# The Jacobian is not renewed while each step reduces the error to this fraction. A differenced
# Jacobian costs more, and so is kept for longer.
FAST, FAST_IF_DIFFERENCED = 1e-3, 0.1
# Unit gradients count as dependent if their relative singular value is below this.
DEPENDENT = 1e-10


@dataclass(frozen=True)
class Linearisation:
    """A point in the box with its constraints' values, Jacobian and tolerances."""

    x: Array
    values: Array
    jacobian: Array
    tolerance: Array
    rounding: Array  # This is the round-off in each value.


class FeasibleSet:
    def __init__(self, constraints: Constraints, scale: Array, ctol: float | None) -> None:
        self.constraints, self.scale, self._ctol = constraints, scale, ctol
        self._least_terms: Array | float = 0.0

    def within(self, lower: Array, upper: Array) -> "FeasibleSet":
        """Return the same constraints in a smaller box."""
        inner = FeasibleSet(copy(self.constraints), self.scale, self._ctol)
        inner.constraints.box_lower, inner.constraints.box_upper = lower, upper
        return inner

    def is_nearly_feasible(self, linearisation: Linearisation) -> bool:
        """Whether rounding the limits of redundant constraints could explain the violation."""
        violation = np.abs(self.constraints.excess(linearisation.values))
        return bool(np.all(violation <= ROUNDED_LIMITS * (self._ctol or ABSOLUTE_TOLERANCE)))

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.constraints.box_lower, self.constraints.box_upper)

    @quietly
    def linearise(self, x: Array, values: Array | None = None) -> Linearisation | None:
        """Return the linearisation at x, or None if the constraints or their Jacobian are not
        finite.
        """
        constraints = self.constraints
        values = constraints.values(x) if values is None else values
        if not np.isfinite(values).all():
            return None
        jacobian = constraints.jacobian(x)
        if not np.isfinite(jacobian).all():
            return None
        exact = np.abs(jacobian) @ np.abs(x) + np.abs(values)
        terms = np.maximum(exact, np.abs(jacobian) @ constraints.typical)
        # A gradient that vanishes on the constraint must not take the tolerance with it.
        self._least_terms = np.maximum(self._least_terms, 1e-4 * np.minimum(terms, 1.0))
        wanted = RELATIVE_TOLERANCE * np.maximum(terms, self._least_terms)
        tolerance = np.minimum(wanted, ABSOLUTE_TOLERANCE) if self._ctol is None else self._ctol
        rounding = EPS * exact
        return Linearisation(x, values, jacobian, np.maximum(tolerance, 16 * rounding), rounding)

    def is_feasible(self, linearisation: Linearisation) -> bool:
        return bool(
            np.all(np.abs(self.constraints.excess(linearisation.values)) <= linearisation.tolerance)
        )

    @quietly
    def project(self, near: Linearisation, x: Array, held: Mask) -> Linearisation | None:
        """Return a feasible point near x, with the `held` constraints as they are at `near`."""
        constraints, targets = self.constraints, np.where(held, near.values, np.nan)
        # The second pass also holds the constraints that the first has violated.
        for _ in range(2):
            pinned = (x == constraints.box_lower) | (x == constraints.box_upper)
            restored = self.restore(near, x, targets, pinned)
            linearisation = None if restored is None else self.linearise(*restored)
            if linearisation is None or self.is_feasible(linearisation):
                return linearisation
            excess = constraints.excess(linearisation.values)
            x, targets = (
                linearisation.x,
                np.where(excess != 0, linearisation.values - excess, targets),
            )
        return None

    def restore(
        self, near: Linearisation, x: Array, targets: Array, pinned: Mask
    ) -> tuple[Array, Array] | None:
        """Bring each constraint to its target, unless that is NaN, by Newton steps of least norm.

        The `pinned` variables stay where they are, and so do those that meet a bound. Return the
        point and its constraint values, or None if Newton's method does not converge.
        """
        constraints, rows = self.constraints, ~np.isnan(targets)
        linearisation, has_new_jacobian, pinned = near, False, pinned.copy()
        values = constraints.values(x)
        fast = FAST_IF_DIFFERENCED if constraints.differenced.any() else FAST
        for _ in range(RESTORATIONS):
            error = self._error(linearisation, values, targets, rows)
            if not error > RESTORATION_TARGET:
                break
            slopes = linearisation.jacobian[rows] * (self.scale * ~pinned)
            lengths = np.linalg.norm(slopes, axis=1)
            lengths[lengths == 0] = 1
            residual = (targets - values)[rows] / lengths
            if not np.isfinite(residual).all():
                return None
            step = lstsq(slopes / lengths[:, None], residual, DEPENDENT, lapack_driver="gelsy")[0]
            unclipped = x + step * self.scale * ~pinned
            new_x = self.clip(unclipped)
            if not np.isfinite(new_x).all():
                return None
            new_values = constraints.values(new_x)
            ratio = self._error(linearisation, new_values, targets, rows) / error
            clipped = new_x != unclipped
            if ratio <= CONTRACTION or (clipped.any() and ratio <= 1):
                x, values, pinned, has_new_jacobian = new_x, new_values, pinned | clipped, False
                if ratio <= fast or clipped.any():
                    continue
            elif has_new_jacobian or error <= 1:
                break
            if (renewed := self.linearise(x, values)) is None:
                return None
            linearisation, has_new_jacobian = renewed, True
        has_converged = (
            np.isfinite(values).all() and self._error(linearisation, values, targets, rows) <= 1
        )
        return (x, values) if has_converged else None

    @staticmethod
    def _error(linearisation: Linearisation, values: Array, targets: Array, rows: Mask) -> float:
        """Return the largest distance from a target, in units of the tolerance."""
        misses = np.abs(values - targets)[rows]
        return float((misses / linearisation.tolerance[rows]).max(initial=0.0, where=misses != 0))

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
ROUNDED_LIMITS = 2.0  # times `ctol`: by how much redundant constraints may disagree
POLISH = 1e-2  # restoration aims this far below the tolerance, so that f is not made noisy
RESTORATIONS = 40  # Newton steps; only a singular Jacobian needs more than a few
CONTRACTION = 0.75  # the least progress in each
# Progress at which the Jacobian is not worth renewing, if it is given and if it is differenced.
FAST, FAST_IF_DIFFERENCED = 1e-3, 0.1
DEPENDENT = 1e-10  # relative singular value, of unit gradients, below which they are dependent


@dataclass(frozen=True)
class Site:
    """A point in the box with its constraints' values, Jacobian and tolerances."""

    x: Array
    values: Array
    jacobian: Array
    tolerance: Array
    rounding: Array  # the round-off in each value


class Surface:
    def __init__(self, constraints: Constraints, scale: Array, ctol: float | None) -> None:
        self.constraints, self.scale, self._ctol = constraints, scale, ctol
        self._least_terms: Array | float = 0.0

    def within(self, lower: Array, upper: Array) -> "Surface":
        """The same constraints in a smaller box."""
        inner = Surface(copy(self.constraints), self.scale, self._ctol)
        inner.constraints.box_lower, inner.constraints.box_upper = lower, upper
        return inner

    def is_nearly_feasible(self, site: Site) -> bool:
        """Whether rounding the limits of redundant constraints could explain the violation."""
        violation = np.abs(self.constraints.excess(site.values))
        return bool(np.all(violation <= ROUNDED_LIMITS * (self._ctol or ABSOLUTE_TOLERANCE)))

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.constraints.box_lower, self.constraints.box_upper)

    @quietly
    def site(self, x: Array, values: Array | None = None) -> Site | None:
        """None if the constraints or their Jacobian are not finite at x."""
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
        return Site(x, values, jacobian, np.maximum(tolerance, 16 * rounding), rounding)

    def is_feasible(self, site: Site) -> bool:
        return bool(np.all(np.abs(self.constraints.excess(site.values)) <= site.tolerance))

    @quietly
    def project(self, near: Site, x: Array, held: Mask) -> Site | None:
        """A feasible site close to x, where the `held` constraints are as they are at `near`."""
        constraints, targets = self.constraints, np.where(held, near.values, np.nan)
        for _ in range(2):  # the second time with the constraints that the first has violated
            pinned = (x == constraints.box_lower) | (x == constraints.box_upper)
            restored = self.restore(near, x, targets, pinned)
            site = None if restored is None else self.site(*restored)
            if site is None or self.is_feasible(site):
                return site
            excess = constraints.excess(site.values)
            x, targets = site.x, np.where(excess != 0, site.values - excess, targets)
        return None

    def restore(
        self, near: Site, x: Array, targets: Array, pinned: Mask
    ) -> tuple[Array, Array] | None:
        """Newton's method, by shortest steps, on the constraints whose target is not NaN.

        `pinned` variables stay put, and so do those that meet a bound. Return the point and
        its constraint values, or None if Newton's method does not converge.
        """
        constraints, rows = self.constraints, ~np.isnan(targets)
        site, fresh, pinned = near, False, pinned.copy()
        values = constraints.values(x)
        fast = FAST_IF_DIFFERENCED if constraints.differenced.any() else FAST
        for _ in range(RESTORATIONS):
            error = self._error(site, values, targets, rows)
            if not error > POLISH:
                break
            slopes = site.jacobian[rows] * (self.scale * ~pinned)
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
            progress = self._error(site, new_values, targets, rows) / error
            clipped = new_x != unclipped
            if progress <= CONTRACTION or (clipped.any() and progress <= 1):
                x, values, pinned, fresh = new_x, new_values, pinned | clipped, False
                if progress <= fast or clipped.any():
                    continue
            elif fresh or error <= 1:
                break
            if (renewed := self.site(x, values)) is None:
                return None
            site, fresh = renewed, True
        sound = np.isfinite(values).all() and self._error(site, values, targets, rows) <= 1
        return (x, values) if sound else None

    @staticmethod
    def _error(site: Site, values: Array, targets: Array, rows: Mask) -> float:
        """In units of the tolerance."""
        misses = np.abs(values - targets)[rows]
        return float((misses / site.tolerance[rows]).max(initial=0.0, where=misses != 0))

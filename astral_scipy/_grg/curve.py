"""The path of the line search, which starts along a tangent and stays feasible."""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.direction import Direction
from astral_scipy._grg.feasible_set import FeasibleSet, Linearisation
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Mask

# A trial that runs into more constraints than this is given up as too long.
MAX_CROSSINGS = 8
# The linearisation may predict wrongly that a step meets a constraint. That constraint is dropped
# if restoring it moves the point by more than this fraction of the step.
MAX_CORRECTION = 0.5


class CurvePoint(NamedTuple):
    linearisation: Linearisation
    t: float
    blocked: bool  # This is true if a new constraint or bound ended the step.


class FeasibleCurve:
    """The curve x + t d, corrected so that held constraints stay active and none is violated.

    It ends at t = `end`, where it meets a bound or a linear constraint. `gaps` holds the distance
    of each held constraint from its limit at t = 0, which the tolerance allows.
    """

    def __init__(
        self, feasible_set: FeasibleSet, linearisation: Linearisation, direction: Direction
    ) -> None:
        self._feasible_set, self._linearisation, self._direction = (
            feasible_set,
            linearisation,
            direction,
        )
        constraints, d, m = feasible_set.constraints, direction.d, linearisation.values.size
        rates = np.append(linearisation.jacobian @ d, d)
        self._limits = np.where(
            rates > 0,
            np.append(constraints.upper, constraints.box_upper),
            np.append(constraints.lower, constraints.box_lower),
        )
        breakpoints = (self._limits - np.append(linearisation.values, linearisation.x)) / rates
        known = np.append(constraints.linear, np.ones(d.size, dtype=bool))
        self._breakpoints = np.where(
            known & ~direction.held & (rates != 0), np.maximum(breakpoints, 0), np.inf
        )
        # The quadratic program has put the first new limit at t = 1, whatever round-off says here.
        if direction.limited:
            self._breakpoints = np.where(
                direction.arriving, 1.0, np.maximum(self._breakpoints, 1 + 1e-9)
            )
        self._m = m
        self.gaps = (
            np.nan_to_num(np.abs(direction.targets - linearisation.values)) * direction.held[:m]
        )
        self.end = float(self._breakpoints.min())

    @quietly
    def at(self, t: float) -> CurvePoint | None:
        """Return the point at t, or an earlier one that meets a constraint, or None on failure."""
        feasible_set, start, m = self._feasible_set, self._linearisation, self._m
        constraints, targets = feasible_set.constraints, self._direction.targets.copy()
        t, blocked = min(t, self.end), t >= self.end
        arriving, breakpoints = self._direction.arriving[:m].copy(), self._breakpoints.copy()
        for _ in range(MAX_CROSSINGS):
            met = breakpoints <= t * (1 + 1e-12)
            x = feasible_set.clip(
                np.where(met[m:], self._limits[m:], start.x + t * self._direction.d)
            )
            if not np.isfinite(x).all():
                return None
            targets_at_t = np.where(arriving, start.values + t * (targets - start.values), targets)
            targets_at_t = np.where(met[:m], self._limits[:m], targets_at_t)
            restored = feasible_set.restore(
                start, x, targets_at_t, self._direction.held[m:] | met[m:]
            )
            if restored is None:
                return None
            unmet = arriving & ~constraints.linear
            if unmet.any() and self._is_far(x, restored[0]):
                targets[unmet], arriving[unmet] = np.nan, False
                breakpoints[:m][unmet] = np.inf
                blocked = bool(breakpoints.min() <= t)
                continue
            x, values = restored
            excess = constraints.excess(values)
            violated = (np.abs(excess) > start.tolerance) & np.isnan(targets_at_t)
            if not violated.any():
                linearisation = feasible_set.linearise(x, values)
                return (
                    CurvePoint(linearisation, t, blocked)
                    if linearisation and feasible_set.is_feasible(linearisation)
                    else None
                )
            first, fraction = self._first_crossing(values, excess, violated)
            targets[first], blocked = values[first] - excess[first], True
            t *= fraction
        return None

    def _is_far(self, tangent: Array, restored: Array) -> bool:
        """Whether restoration has moved a point by more than MAX_CORRECTION of the step to it."""
        moves = (tangent - np.array([restored, self._linearisation.x])) / self._feasible_set.scale
        correction, step = np.linalg.norm(moves, axis=1)
        return bool(correction > MAX_CORRECTION * step)

    def _first_crossing(self, values: Array, excess: Array, violated: Mask) -> tuple[int, float]:
        """Return the constraint that is crossed first, and the fraction of the step up to it."""
        before = self._linearisation.values
        slack = values - excess - before
        fractions = np.where(violated, slack / (values - before), math.inf)
        first = int(fractions.argmin())
        # A constraint that has only just been released may curve back. The step then follows it.
        released = abs(slack[first]) <= 10 * self._linearisation.tolerance[first]
        return first, 1.0 if released else float(fractions[first])

"""The feasible curve that a tangent direction starts."""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.direction import Direction
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Mask

CUTS = 8  # constraints that one trial may run into before it is given up as too long
CLOSE = 0.5  # of the step: a constraint that takes a longer correction was not about to be met


class Reached(NamedTuple):
    site: Site
    t: float
    blocked: bool  # whether a new constraint or bound ended the step


class Curve:
    """x + t d, corrected so that held constraints stay active and none is violated."""

    def __init__(self, surface: Surface, site: Site, direction: Direction) -> None:
        self._surface, self._site, self._direction = surface, site, direction
        constraints, d, m = surface.constraints, direction.d, site.values.size
        rates = np.append(site.jacobian @ d, d)
        self._limits = np.where(
            rates > 0,
            np.append(constraints.upper, constraints.box_upper),
            np.append(constraints.lower, constraints.box_lower),
        )
        stops = (self._limits - np.append(site.values, site.x)) / rates
        known = np.append(constraints.linear, np.ones(d.size, dtype=bool))
        self._stops = np.where(known & ~direction.held & (rates != 0), np.maximum(stops, 0), np.inf)
        if direction.limited:  # whatever round-off says
            self._stops = np.where(direction.arriving, 1.0, np.maximum(self._stops, 1 + 1e-9))
        self._m = m
        self.gaps = np.nan_to_num(np.abs(direction.targets - site.values)) * direction.held[:m]
        self.end = float(self._stops.min())  # where a bound or linear constraint is met

    @quietly
    def at(self, t: float) -> Reached | None:
        """The point at t, or an earlier one where a constraint is met; None if none is found."""
        surface, start, m = self._surface, self._site, self._m
        constraints, targets = surface.constraints, self._direction.targets.copy()
        t, blocked = min(t, self.end), t >= self.end
        arriving, stops = self._direction.arriving[:m].copy(), self._stops.copy()
        for _ in range(CUTS):
            met = stops <= t * (1 + 1e-12)
            x = surface.clip(np.where(met[m:], self._limits[m:], start.x + t * self._direction.d))
            if not np.isfinite(x).all():
                return None
            aims = np.where(arriving, start.values + t * (targets - start.values), targets)
            aims = np.where(met[:m], self._limits[:m], aims)
            restored = surface.restore(start, x, aims, self._direction.held[m:] | met[m:])
            if restored is None:
                return None
            unmet = arriving & ~constraints.linear
            if unmet.any() and self._is_far(x, restored[0]):
                targets[unmet], arriving[unmet] = np.nan, False
                stops[:m][unmet] = np.inf
                blocked = bool(stops.min() <= t)
                continue
            x, values = restored
            excess = constraints.excess(values)
            violated = (np.abs(excess) > start.tolerance) & np.isnan(aims)
            if not violated.any():
                site = surface.site(x, values)
                return Reached(site, t, blocked) if site and surface.is_feasible(site) else None
            first, fraction = self._first_crossing(values, excess, violated)
            targets[first], blocked = values[first] - excess[first], True
            t *= fraction
        return None

    def _is_far(self, tangent: Array, restored: Array) -> bool:
        """Whether restoration has moved a point far, beside the step to it."""
        moves = (tangent - np.array([restored, self._site.x])) / self._surface.scale
        correction, step = np.linalg.norm(moves, axis=1)
        return bool(correction > CLOSE * step)

    def _first_crossing(self, values: Array, excess: Array, violated: Mask) -> tuple[int, float]:
        """Which constraint is crossed first, and after what fraction of the step."""
        before = self._site.values
        slack = values - excess - before
        fractions = np.where(violated, slack / (values - before), math.inf)
        first = int(fractions.argmin())
        # One that was only just released has curved back; slide along it.
        released = abs(slack[first]) <= 10 * self._site.tolerance[first]
        return first, 1.0 if released else float(fractions[first])

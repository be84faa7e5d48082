"""Backtracking along a feasible curve."""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.curve import Curve, Reached
from astral_scipy._grg.region import Region
from astral_scipy._kernels.arithmetic import Backtracking, Point
from astral_scipy._requests import Value
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._status import Status, Stop, Trigger
from astral_scipy._types import Asking

SHORTEST = 1e-30  # of the step: nothing shorter is tried
ARMIJO = 0.01  # as in the method's description
STRAIGHT = 0.9  # a step that gains this much of its slope is extended ...
EXTENSION = 10.0  # ... by this factor at a time
# If f is still linear, to this precision, this many times further out than x, it has no
# minimum. Further still, round-off would swamp the constraints.
LINEAR, ENDLESS = 1e-9, 1e9


class Found(NamedTuple):
    reached: Reached
    point: Point
    whole: bool  # whether the first trial succeeded, and met no new constraint


class Search:
    def __init__(self, monitor: Monitor, region: Region, curve: Curve, slope: float) -> None:
        self._monitor, self._region, self._curve, self._slope = monitor, region, curve, slope
        self._start = start = monitor.state.point
        # Closing the gaps that the constraints' tolerances allow changes f too.
        drift = 2 * float(np.abs(region.station(start).of_constraints) @ curve.gaps)
        self._f_noise = monitor.objective.noise.f_noise(start) + drift
        self.is_unrestorable = False  # whether the latest trial could not be made feasible

    def run(self, t: float) -> Asking[Found | Trigger]:
        start, slope, backtracking, first = self._start, self._slope, Backtracking(), True
        t = min(t, self._curve.end)
        while first or (t > SHORTEST and -t * slope > self._f_noise / 100):
            reached = self._curve.at(t)
            self.is_unrestorable = reached is None
            if reached is None:
                t, first = t / 2, False
                continue
            if np.array_equal(reached.site.x, start.x):
                break
            t, f = reached.t, (yield from self._value(reached))
            change = f - start.f if math.isfinite(f) else math.inf
            unresolved = max(-t * slope, change) <= self._f_noise
            if change <= ARMIJO * t * slope or (unresolved and (first or reached.blocked)):
                if first:
                    reached, f = yield from self._extend(reached, f)
                self._region.admit(reached.site)
                end = yield from self._monitor.objective.point(reached.site.x, f)
                if end.finite:
                    return Found(reached, end, first and t == 1 and not reached.blocked)
                change = math.inf
            if trigger := self._monitor.reject(Trial(reached.site.x, change, t * slope), t == 1):
                return trigger
            t, first = backtracking.shorten(t, change, t * slope), False
        return Trigger.STALL

    def _value(self, reached: Reached) -> Asking[float]:
        self._region.admit(reached.site)
        return float((yield Value(reached.site.x)))

    def _extend(self, reached: Reached, f: float) -> Asking[tuple[Reached, float]]:
        """Go on while f falls as fast as its slope, which takes a linear f to a vertex."""
        curve, start, slope, f_noise = self._curve, self._start, self._slope, self._f_noise
        while not reached.blocked and f - start.f < STRAIGHT * reached.t * slope - f_noise:
            linear = abs(f - start.f - reached.t * slope) <= LINEAR * (start.f - f) + f_noise
            if np.abs(reached.site.x).max() > ENDLESS * max(start.size, 1.0):
                if linear and curve.end == math.inf:
                    raise Stop(Status.UNBOUNDED)
                break
            to_end = linear and curve.end < math.inf
            further = curve.at(curve.end if to_end else EXTENSION * reached.t)
            if further is None or not further.t > reached.t:
                break
            new_f = yield from self._value(further)
            if not -math.inf < new_f < f:
                break
            reached, f = further, new_f
        return reached, f

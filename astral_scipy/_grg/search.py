"""Backtracking along a feasible curve."""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._grg.curve import CurvePoint, FeasibleCurve
from astral_scipy._grg.reduced_problem import ReducedProblem
from astral_scipy._kernels.arithmetic import Backtracking, Point
from astral_scipy._requests import Value
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._status import Status, Stop, Trigger
from astral_scipy._types import Asking

# No trial is shorter than this fraction of the direction.
SHORTEST = 1e-30
# A trial must gain this fraction of what its slope predicts, as in the method's description.
ARMIJO = 0.01
# A step that gains NEARLY_LINEAR of that prediction is lengthened, by EXTENSION at a time.
NEARLY_LINEAR, EXTENSION = 0.9, 10.0
# If f is still linear, to the relative precision LINEAR, where x is UNBOUNDED_SIZE times as large,
# then f has no minimum. Further out, round-off would swamp the constraints.
LINEAR, UNBOUNDED_SIZE = 1e-9, 1e9


class AcceptedStep(NamedTuple):
    reached: CurvePoint
    point: Point
    whole: bool  # This is true if the first trial succeeded, and met no new constraint.


class Search:
    def __init__(
        self, monitor: Monitor, reduced: ReducedProblem, curve: FeasibleCurve, slope: float
    ) -> None:
        self._monitor, self._reduced, self._curve, self._slope = monitor, reduced, curve, slope
        self._start = start = monitor.state.point
        # Closing the gaps that the constraints' tolerances allow changes f too.
        drift = 2 * float(np.abs(reduced.iterate_at(start).constraint_multipliers) @ curve.gaps)
        self._f_noise = monitor.objective.noise.f_noise(start) + drift
        self._ceiling = monitor.tolerances.start_f + drift  # Noise must not lead above the start.
        # This is true if the latest trial could not be made feasible.
        self.is_unrestorable = False

    def run(self, t: float) -> Asking[AcceptedStep | Trigger]:
        start, slope, backtracking, first = self._start, self._slope, Backtracking(), True
        t = min(t, self._curve.end)
        while first or (t > SHORTEST and -t * slope > self._f_noise / 100):
            reached = self._curve.at(t)
            self.is_unrestorable = reached is None
            if reached is None:
                t, first = t / 2, False
                continue
            if np.array_equal(reached.linearisation.x, start.x):
                break
            t, f = reached.t, (yield from self._value(reached))
            change = f - start.f if math.isfinite(f) else math.inf
            unresolved = max(-t * slope, change) <= self._f_noise
            may_rise = reached.blocked or (first and f <= self._ceiling)
            if change <= ARMIJO * t * slope or (unresolved and may_rise):
                if first:
                    reached, f = yield from self._extend(reached, f)
                self._reduced.mark_feasible(reached.linearisation)
                end = yield from self._monitor.objective.point(reached.linearisation.x, f)
                if end.finite:
                    return AcceptedStep(reached, end, first and t == 1 and not reached.blocked)
                change = math.inf
            if trigger := self._monitor.reject(
                Trial(reached.linearisation.x, change, t * slope), t == 1
            ):
                return trigger
            t, first = backtracking.shorten(t, change, t * slope), False
        return Trigger.STALL

    def _value(self, reached: CurvePoint) -> Asking[float]:
        self._reduced.mark_feasible(reached.linearisation)
        return float((yield Value(reached.linearisation.x)))

    def _extend(self, reached: CurvePoint, f: float) -> Asking[tuple[CurvePoint, float]]:
        """Go on while f falls as fast as its slope, which takes a linear f to a vertex."""
        curve, start, slope, f_noise = self._curve, self._start, self._slope, self._f_noise
        while not reached.blocked and f - start.f < NEARLY_LINEAR * reached.t * slope - f_noise:
            linear = abs(f - start.f - reached.t * slope) <= LINEAR * (start.f - f) + f_noise
            if np.abs(reached.linearisation.x).max() > UNBOUNDED_SIZE * max(start.size, 1.0):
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

"""Backtracking along a feasible curve, and what it means if that fails."""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._grg.curve import Curve, Reached
from astral_scipy._kernels.arithmetic import Backtracking, Point
from astral_scipy._requests import Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Asking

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


class Failure(NamedTuple):
    status: Status  # FLOOR if the failure is explained by round-off or noise


def search(
    objective: Objective,
    curve: Curve,
    point: Point,
    slope: float,
    *,
    resolution: float,
    tolerance: float,
    maxls: float,
) -> Asking[Found | Failure]:
    """Changes in f below `resolution` are not real, and gains below `tolerance` not needed."""
    t, backtracking = min(1.0, curve.end), Backtracking()
    ratios: list[float] = []  # of change to slope, while the slope is still worth having
    obstacle, noise, rejections = Status.NO_DESCENT, 0.0, 0
    while True:
        reached = curve.at(t)
        if reached is None:
            obstacle, t = Status.RESTORATION_FAILED, t / 2
        else:
            t = reached.t
            if np.array_equal(reached.site.x, point.x):
                break
            f = yield Value(reached.site.x)
            change = f - point.f if math.isfinite(f) else math.inf
            unresolved = -t * slope <= resolution and change <= resolution
            if change <= ARMIJO * t * slope or (unresolved and (not rejections or reached.blocked)):
                if not rejections:
                    reached, f = yield from _extend(objective, curve, point, slope, reached, f)
                end = yield from objective.point(reached.site.x, f)
                if end.finite:
                    return Found(reached, end, not (rejections or reached.blocked))
                change = math.inf
            obstacle = Status.NO_DESCENT if change < math.inf else Status.BLOCKED
            if -t * slope > tolerance:
                ratios.append(change / (-t * slope))
            elif change < math.inf:
                noise = max(noise, abs(change) if -t * slope < 1e-3 * tolerance else 0.0)
            t = backtracking.shorten(t, change, t * slope)
            if rejections >= maxls:
                raise Stop(Status.MAXLS)
        rejections += 1
        if -t * slope <= 1e-2 * resolution or t < 1e-30:
            break
    if -slope <= max(tolerance, 100 * noise):
        return Failure(Status.FLOOR)
    if obstacle is not Status.NO_DESCENT:
        return Failure(obstacle)
    # With the true gradient the ratio shrinks with the step, until the step succeeds. A rise
    # that does not follow the step at all is noise, or a minimum too sharp to improve on.
    steady = len(ratios) >= 2 and 0.7 < (1 + ratios[-1]) / (1 + ratios[-2]) < 1.4
    return Failure(Status.FLOOR if ratios and ratios[-1] > 1 and not steady else Status.NO_DESCENT)


def _extend(
    objective: Objective, curve: Curve, start: Point, slope: float, reached: Reached, f: float
) -> Asking[tuple[Reached, float]]:
    """Go on while f falls as fast as its slope, which takes a linear f to a vertex."""
    resolution = objective.noise.resolution(start)
    while not reached.blocked and f - start.f < STRAIGHT * reached.t * slope - resolution:
        linear = abs(f - start.f - reached.t * slope) <= LINEAR * (start.f - f) + resolution
        if np.abs(reached.site.x).max() > ENDLESS * max(start.size, 1.0):
            if linear and curve.end == math.inf:
                raise Stop(Status.UNBOUNDED)
            break
        further = curve.at(curve.end if linear and curve.end < math.inf else EXTENSION * reached.t)
        if further is None or not further.t > reached.t:
            break
        new_f = yield Value(further.site.x)
        if not -math.inf < new_f < f:
            break
        reached, f = further, new_f
    return reached, f

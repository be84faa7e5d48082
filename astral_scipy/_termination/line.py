"""A search by values of f alone, for a gain along one line through a point."""

import cython
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._requests import Value
from astral_scipy._status import Status
from astral_scipy._termination.monitor import Monitor
from astral_scipy._types import Array, Asking

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_stand_in

REAL_GAIN = 4.0  # tolerances, which values of f must show for the run to go on
GROWTH = 8.0
TRIALS, LENGTHENINGS = 6, 20


class Line:
    """`x` and `f` are the latest trial's. `rise` is its change in f beyond the slope's."""

    def __init__(self, monitor: Monitor, direction: Array) -> None:
        self.monitor, self.objective, self.point = monitor, monitor.objective, monitor.point
        self.direction, self.slope = direction, monitor.point.slope_along(direction)
        self.x, self.f, self.rise = self.point.x, self.point.f, 0.0

    def descend(self, t: float, longest: float) -> Asking[Secant | Status | None]:
        """A step with a real gain, or BLOCKED if f falls until it is undefined.

        A parabola through the values says where to look next. A differenced slope may be all
        error, so it is measured anew, from both sides.
        """
        real = REAL_GAIN * self.monitor.tests.tolerance(self.point)
        resolution = self.objective.noise.resolution(self.point)
        blocked, wall = False, INFINITY  # the latest change that nothing explains
        for _ in range(TRIALS):
            change: float = yield from self.change(t)
            linear = self.slope * t
            if change == INFINITY:
                # A stand-in value does not shrink with the step; a very steep side does.
                blocked = not self.f - self.point.f < wall / 2
                wall, t = self.f - self.point.f, t / GROWTH
                continue
            blocked |= wall < INFINITY
            falls = change < -resolution
            if change >= -real and not self.objective.exact:
                behind: float = yield from self.change(-t)
                falls |= behind < -resolution
                if behind < INFINITY:
                    t, change, linear = -t, behind, (behind - change) / 2
            if change < -real:
                return (yield from self.lengthen(t))
            self.rise = change - linear
            if self.rise > (abs(linear) / 2 if blocked else 2 * real):
                if not linear / 4 * (linear / self.rise) > 2 * real:
                    return None
                t *= -linear / (2 * self.rise)
            elif blocked or (abs(t) * GROWTH > longest and not falls):
                break
            else:
                t *= GROWTH
        return Status.BLOCKED if blocked else None

    def lengthen(self, t: float) -> Asking[Secant | Status]:
        """Go on from the latest trial while f falls."""
        x, f = self.x, self.f
        for _ in range(LENGTHENINGS):
            t *= GROWTH
            yield from self.change(t)
            if not -INFINITY < self.f < f:
                break
            x, f = self.x, self.f
        end: Point = yield from self.objective.point(x, f)
        return Secant(self.point, end) if end.finite else Status.BLOCKED

    def change(self, t: float) -> Asking[float]:
        """The change in f at this multiple of the direction; inf if f is undefined there."""
        point = self.point
        self.x, length = self.objective.box.move(point, self.direction, t)
        self.f = (yield Value(self.x)) if 0 < length < INFINITY else point.f
        change = self.f - point.f
        explained = max(abs(self.slope * t), self.monitor.tolerances.extent(point))
        is_defined = isfinite(change) and not (explained and is_stand_in(change, explained))
        return change if is_defined else INFINITY

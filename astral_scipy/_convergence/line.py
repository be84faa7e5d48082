"""A search by values of f alone, for a gain along one line through a point."""

import cython
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._requests import Value
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_penalty_value

GROWTH = 8.0
FIRST_TRIAL = 0.0145
TRIALS, LENGTHENINGS = 6, 20


class Line:
    """`x` and `f` are the latest trial's. `rise` is its change in f beyond the slope's."""

    def __init__(self, state: IterationState, direction: Array) -> None:
        self.state, self.objective, self.point = state, state.objective, state.point
        self.direction, self.slope = direction, state.point.slope_along(direction)
        self.x, self.f, self.rise = self.point.x, self.point.f, 0.0

    def descend(self, t: float, longest: float) -> Asking[Secant | Trigger | None]:
        """A step with a real gain, or BLOCKED if f falls until it is undefined.

        A parabola through the values says where to look next.
        """
        real = REAL_GAIN * max(self.state.least_gain(), self.state.plateau_gain())
        resolution = self.objective.noise.f_noise(self.point)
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
        return Trigger.BLOCKED if blocked else None

    def descend_either_way(self) -> Asking[Secant | Trigger | None]:
        """Search both senses of a direction along which f is not convex, downhill first."""
        size = 1 / abs(self.direction / self.objective.magnitudes(self.point)).max()
        for sense in (-1, 1) if self.slope > 0 else (1, -1):
            found = yield from self.descend(sense * FIRST_TRIAL * size, size)
            if isinstance(found, Secant):
                return found
        return None

    def lengthen(self, t: float) -> Asking[Secant | Trigger]:
        """Go on from the latest trial while f falls."""
        x, f = self.x, self.f
        for _ in range(LENGTHENINGS):
            t *= GROWTH
            yield from self.change(t)
            if not -INFINITY < self.f < f:
                break
            x, f = self.x, self.f
        end: Point = yield from self.objective.point(x, f)
        return Secant(self.point, end) if end.finite else Trigger.BLOCKED

    def change(self, t: float) -> Asking[float]:
        """The change in f at this multiple of the direction; inf if f is undefined there."""
        point = self.point
        self.x, length = self.objective.box.move(point, self.direction, t)
        self.f = (yield Value(self.x)) if 0 < length < INFINITY else point.f
        change = self.f - point.f
        explained = max(abs(self.slope * t), self.state.tolerances.f_range(point))
        is_defined = isfinite(change) and not (explained and is_penalty_value(change, explained))
        return change if is_defined else INFINITY

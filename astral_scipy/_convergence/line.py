"""A search by values of f alone, for a gain along one line through the current point."""

import cython
from cython.cimports.libc.math import INFINITY, copysign, isfinite

from astral_scipy._derivatives.directions import SHORT_OF_ZERO
from astral_scipy._iteration.postconditions import is_real_fall
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._requests import Value
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_penalty_value

GROWTH = 8.0  # A trial is at most this many times longer, or shorter, than the one before.
LEAST_GROWTH = 2.0  # A step that has gained is lengthened only if it can grow this much.
TRIALS, LENGTHENINGS = 6, 20
FIRST_TRIAL = 1.0 / 64  # Where f is not convex, this is the first trial's share of the longest.


class Line:
    """`t`, `x` and `f` are the latest trial's. `excess` is its change in f less the slope's."""

    def __init__(self, state: IterationState, direction: Array, slope: float = 0) -> None:
        """A `slope` that has been measured takes the place of the gradient's."""
        self.state, self.objective, self.point = state, state.objective, state.point
        self.direction, self.slope = direction, slope or state.point.slope_along(direction)
        self.t, self.x, self.f, self.excess = 0.0, self.point.x, self.point.f, 0.0
        self.is_level = True  # No trial has changed f by more than its noise.

    def descend(self, t: float, longest: float) -> Asking[Secant | Trigger | None]:
        """Return a step with a real gain, or BLOCKED if f falls until it is undefined.

        The first trial is at t times the direction, and a parabola says where to look next.
        Trials go beyond `longest` only while f falls.
        """
        real = REAL_GAIN * self.state.allowed_gain()
        f_noise = self.objective.noise.f_noise(self.point)
        is_blocked, wall = False, INFINITY  # The wall is the latest rise that nothing explains.
        for _ in range(TRIALS):
            change: float = yield from self.change(t)
            linear = self.slope * t
            if change == INFINITY:
                # A penalty value does not shrink with the step, but a very steep side does.
                is_blocked = not self.f - self.point.f < wall / 2
                wall, t = self.f - self.point.f, t / GROWTH
                continue
            is_blocked |= wall < INFINITY
            if change < -real:
                return (yield from self.lengthen(t))
            self.excess = change - linear
            if self.excess > (abs(linear) / 2 if is_blocked else 2 * real):
                if not linear / 4 * (linear / self.excess) > 2 * real:
                    return None
                t *= -linear / (2 * self.excess)
            elif is_blocked or (abs(t) * GROWTH > longest and not change < -f_noise):
                break
            else:
                t = t * GROWTH if change else copysign(max(abs(t) * GROWTH, longest), t)
        return Trigger.BLOCKED if is_blocked else None

    def descend_either_way(self) -> Asking[Secant | None]:
        """Search both senses of a direction along which f is not convex, downhill first."""
        size = SHORT_OF_ZERO / abs(self.direction / self.objective.magnitudes(self.point)).max()
        for sense in (-1, 1) if self.slope > 0 else (1, -1):
            found = yield from self.descend(sense * FIRST_TRIAL * size, size)
            if isinstance(found, Secant):
                return found
        return None

    def lengthen(self, t: float) -> Asking[Secant | Trigger | None]:
        """Go on from the latest trial while f falls, but not beyond the parabola's minimum.

        Where f levels off, a longer step would gain little, and may reach values that are all
        round-off.
        """
        x, f, start = self.x, self.f, self.point
        for _ in range(LENGTHENINGS):
            linear = self.slope * t
            excess = f - start.f - linear
            growth = min(-linear / (2 * excess), GROWTH) if excess > 0 else GROWTH
            if growth < LEAST_GROWTH:
                break
            t *= growth
            yield from self.change(t)
            if not -INFINITY < self.f < f:
                break
            x, f = self.x, self.f
        if not (yield from is_real_fall(self.state, x, f)):
            return None
        end: Point = yield from self.objective.point(x, f)
        return Secant(start, end) if end.finite else Trigger.BLOCKED

    def change(self, t: float) -> Asking[float]:
        """Return the change in f at this multiple of the direction, or inf if f is undefined."""
        point = self.point
        if t != self.t:
            self.t, (self.x, length) = t, self.objective.box.move(point, self.direction, t)
            self.f = (yield Value(self.x)) if 0 < length < INFINITY else point.f
        change = self.f - point.f
        self.is_level &= abs(change) <= self.state.tolerances.f_noise(point)
        explained = max(abs(self.slope * t), self.state.tolerances.f_range(point))
        is_defined = isfinite(change) and not (explained and is_penalty_value(change, explained))
        return change if is_defined else INFINITY

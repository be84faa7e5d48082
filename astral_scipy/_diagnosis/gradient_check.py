"""The gradient check: does the user's gradient explain a change in f?"""

import math

import numpy as np

from astral_scipy._derivatives.directions import NEARBY
from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import MEASURED_CHANGE
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._types import Array, Asking

MISMATCH = 0.1  # The gradient may leave this fraction of the change in f unexplained.
SHORTEST = 1e-6  # An error in the gradient that moves x by less than this fraction is harmless.
# The gradient of a noisy f is noisy too, as when x is rounded to float32, so more is let go.
SHORTEST_IN_NOISE = 1e-4
LONGEST = 0.01  # A step may go beyond the given point, up to this fraction of x.
RESIZINGS = 12
UNEVEN = 0.1  # In the test for a factor, every other variable moves only this much as far.


def gradient_agrees(
    objective: Objective, point: Point, toward: Array, least_gain: float, mismatch: float = MISMATCH
) -> Asking[bool]:
    """Whether the gradient explains the change in f over a short step towards `toward`."""
    target = MEASURED_CHANGE * least_gain
    secant = yield from _short_step(objective, point, toward, target)
    if secant is None:
        return True
    allowed, change = mismatch * max(_signal(secant), target / 4), secant.actual_change
    slopes = [secant.slope, secant.new_slope]
    if min(slopes) - allowed <= change <= max(slopes) + allowed:
        return True
    # The change is the slope somewhere along the step, but perhaps not between these two.
    middle = yield from objective.evaluate(objective.box.clip((point.x + secant.trial.x) / 2))
    if middle is None:
        return True
    slopes.append(2 * Secant(point, middle).new_slope)
    return min(slopes) - allowed <= change <= max(slopes) + allowed


def constant_factor(objective: Objective, point: Point, least_gain: float) -> Asking[float | None]:
    """Return the true gradient over the given one, if that is one number other than 1.

    The steps lead uphill, so that neither the slopes nor the curvature can cancel.
    """
    ratios = []
    for first in range(2):
        uphill = np.copysign(objective.magnitudes(point), point.g)
        uphill[first::2] *= UNEVEN
        toward = objective.box.move(point, uphill, NEARBY)[0]
        step = yield from _short_step(objective, point, toward, MEASURED_CHANGE * least_gain)
        if step is None or min(
            step.actual_change, step.trapezoid_change
        ) <= objective.noise.f_noise(point):
            return None
        if step.slope <= step.actual_change <= step.new_slope:
            return None  # A kink within the step explains this as well.
        ratios.append(step.actual_change / step.trapezoid_change)
        if abs(ratios[-1] - 1) <= MISMATCH:
            return None
    return math.sqrt(ratios[0] * ratios[1]) if abs(ratios[0] / ratios[1] - 1) <= MISMATCH else None


def _short_step(
    objective: Objective, point: Point, toward: Array, target: float
) -> Asking[Secant | None]:
    """Return a step towards `toward`, over which f or its slope changes by about the target."""
    box, x, direction = objective.box, point.x, toward - point.x
    direction[np.isinf(point.true_gradient)] = 0  # No difference can match an infinite slope.
    relative = float(np.abs(direction / objective.magnitudes(point)).max())
    if not relative:
        return None
    shortest = (SHORTEST_IN_NOISE if objective.noise.is_known() else SHORTEST) / relative
    longest = max(1.0, LONGEST / relative)
    slope = abs(point.slope_to(x + direction))
    t = max(min(target / slope, 1.0) if slope else 1.0, shortest)
    for _ in range(RESIZINGS):
        end = yield from objective.evaluate(box.clip(x + t * direction))
        secant = None if end is None else Secant(point, end)
        signal = math.inf if secant is None else _signal(secant)
        # The signal is linear or quadratic in t, so this correction does not overshoot.
        factor = min(max(math.sqrt(target / signal), 1e-3), 100.0) if signal else 100.0
        shortest, longest = (t, longest) if factor > 1 else (shortest, t)
        if 0.5 <= factor <= 2 or longest < 2 * shortest:
            break
        t *= factor
        if not shortest < t < longest:
            t = math.sqrt(shortest * longest)
    return secant


def _signal(secant: Secant) -> float:
    return max(abs(secant.actual_change), abs(secant.slope), abs(secant.curvature) / 2)

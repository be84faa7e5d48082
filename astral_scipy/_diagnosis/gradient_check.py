"""The gradient check: does the user's gradient explain a change in f?"""

import math

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import MEASURED_CHANGE
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._types import Array, Asking

MISMATCH = 0.1  # The gradient may leave this fraction of the change in f unexplained.
SHORTEST = 1e-6  # An error in the gradient that moves x by less than this fraction is harmless.
LONGEST = 0.01  # A step may go beyond the given point, up to this fraction of x.
RESIZINGS = 12


def change_ratio(
    objective: Objective, point: Point, toward: Array, least_gain: float, mismatch: float = MISMATCH
) -> Asking[float]:
    """Return the change in f over the change that its gradient predicts, along a short step.

    The ratio is exactly 1 if the two agree, or if f is not finite there.
    """
    target = MEASURED_CHANGE * least_gain
    secant = yield from _short_step(objective, point, toward, target)
    if secant is None:
        return 1.0
    allowed, change = mismatch * max(_signal(secant), target / 4), secant.actual_change
    slopes = [secant.slope, secant.new_slope]
    if min(slopes) - allowed <= change <= max(slopes) + allowed:
        return 1.0
    # The change is the slope somewhere along the step, but perhaps not between these two.
    middle = yield from objective.evaluate(objective.box.clip((point.x + secant.trial.x) / 2))
    if middle is None:
        return 1.0
    slopes.append(2 * Secant(point, middle).new_slope)
    if min(slopes) - allowed <= change <= max(slopes) + allowed:
        return 1.0
    return change / secant.trapezoid_change if secant.trapezoid_change else math.inf


def _short_step(
    objective: Objective, point: Point, toward: Array, target: float
) -> Asking[Secant | None]:
    """Return a step towards `toward`, over which f or its slope changes by about the target."""
    box, x, direction = objective.box, point.x, toward - point.x
    direction[np.isinf(point.true_gradient)] = 0  # No difference can match an infinite slope.
    relative = float(np.abs(direction / objective.magnitudes(point)).max())
    if not relative:
        return None
    shortest, longest = SHORTEST / relative, max(1.0, LONGEST / relative)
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

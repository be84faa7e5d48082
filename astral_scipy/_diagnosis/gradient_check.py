"""The gradient check: does the user's gradient explain a change in f?"""

import math

import numpy as np

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import MEASURED_CHANGE
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._types import Array, Asking

MISMATCH = 0.1  # of that change, which the gradient may leave unexplained
SHORTEST = 1e-6  # relative to x: an error in the gradient that moves x less is harmless
CALIBRATIONS = 12


def gradient_agrees(
    objective: Objective, point: Point, toward: Array, least_gain: float, mismatch: float = MISMATCH
) -> Asking[bool]:
    """Whether the gradient explains the change in f over a short step towards `toward`."""
    box, x = objective.box, point.x
    direction = toward - x
    direction[np.isinf(point.true_gradient)] = 0  # no difference matches those
    relative = float(np.abs(direction / objective.magnitudes(point)).max())
    if not relative:
        return True
    target, shortest, longest = (
        MEASURED_CHANGE * least_gain,
        SHORTEST / relative,
        max(1.0, 0.01 / relative),
    )
    slope = abs(point.slope_to(x + direction))
    t = max(min(target / slope, 1.0) if slope else 1.0, shortest)
    for _ in range(CALIBRATIONS):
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
    if secant is None:
        return True
    allowed, change = mismatch * max(signal, target / 4), secant.trial.f - point.f
    slopes = [secant.slope, secant.new_slope]
    if min(slopes) - allowed <= change <= max(slopes) + allowed:
        return True
    # The change is the slope somewhere along the step, but perhaps not between these two.
    middle = yield from objective.evaluate(box.clip(x + (secant.trial.x - x) / 2))
    if middle is None:
        return True
    slopes.append(2 * Secant(point, middle).new_slope)
    return min(slopes) - allowed <= change <= max(slopes) + allowed


def _signal(secant: Secant) -> float:
    return max(abs(secant.actual_change), abs(secant.slope), abs(secant.curvature) / 2)

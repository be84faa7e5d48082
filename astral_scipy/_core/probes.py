"""Extra evaluations that settle a doubt: is f noisy, and is the gradient right?"""

import math

import numpy as np

from astral_scipy._core.bounds import inside
from astral_scipy._core.objective import Objective, true_gradient
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant

TABLE = 7  # values in a table of differences: enough for two estimates that can agree
SIGNAL = 64.0  # a probe aims at a change in f of this many tolerances
MISMATCH = 0.1  # of that change, which the gradient may leave unexplained
SHORTEST = 1e-6  # relative to x: an error in the gradient that moves x less is harmless
CALIBRATIONS = 12
SHRUNKEN = 1e-4  # of its typical size: the least that a variable is taken to be


def noise_level(
    objective: Objective, point: Point, witness: Array, spacing: float, loudest: float
) -> float | None:
    """The noise in f from a table of differences (More and Wild), or 0 if f is smooth.

    The table leads away from `witness`, at the given relative spacing. None means that it was too
    fine for f to change. It leaves out x, which may be a kink or a lucky value. A
    roughness above `loudest` is taken for a jump in f, unless f goes up and down.
    """
    box, x = objective.box, point.x
    # A variable that has become small may have a pole at zero, which would look like noise.
    sizes = box.magnitudes(x, SHRUNKEN * objective.typical)
    step = spacing * sizes * point.free * np.where(x < witness, -1.0, 1.0)
    ahead, behind = inside(box, x + TABLE * step) - x, inside(box, x - TABLE * step) - x
    step = np.where(np.abs(ahead) >= 0.5 * np.abs(behind), ahead, behind) / TABLE
    column = np.array([objective.value(inside(box, x + j * step)) for j in range(1, TABLE + 1)])
    if not np.isfinite(column).all():
        return 0.0
    distinct = np.unique(column)
    if distinct.size == 1:
        return None
    if distinct.size < TABLE - 1:  # a staircase, as from rounding
        noise = float(np.diff(distinct).min()) / 2
        return noise if noise <= loudest else 0.0
    scale = float(np.abs(column).max())
    third = np.diff(column / scale, 3)
    levels = math.sqrt(np.mean(third**2) / 20), math.sqrt(np.mean(np.diff(third) ** 2) / 70)
    # Differences of a smooth function shrink with their order and keep their sign.
    rough = 4 * levels[1] > levels[0] and third.min() < 0 < third.max()
    turns = np.count_nonzero(np.diff(np.diff(column / scale) > 0))
    noise = scale * max(levels)
    return noise if rough and (noise <= loudest or turns >= 3) else 0.0


def gradient_agrees(objective: Objective, point: Point, toward: Array, tolerance: float) -> bool:
    """Whether the gradient explains the change in f over a short step towards `toward`."""
    box, x = objective.box, point.x
    direction = toward - x
    direction[np.isinf(true_gradient(point))] = 0  # no difference matches those
    relative = float(np.abs(direction / objective.magnitudes(point)).max())
    if not relative:
        return True
    target, shortest, longest = SIGNAL * tolerance, SHORTEST / relative, max(1.0, 0.01 / relative)
    slope = abs(point.slope_to(x + direction))
    t = max(min(target / slope, 1.0) if slope else 1.0, shortest)
    for _ in range(CALIBRATIONS):
        end = objective.evaluate(inside(box, x + t * direction))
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
    allowed, change = MISMATCH * max(signal, target / 4), secant.trial.f - point.f
    slopes = [secant.slope, secant.new_slope]
    if min(slopes) - allowed <= change <= max(slopes) + allowed:
        return True
    # The change is the slope somewhere along the step, but perhaps not between these two.
    middle = objective.evaluate(inside(box, x + (secant.trial.x - x) / 2))
    if middle is None:
        return True
    slopes.append(2 * Secant(point, middle).new_slope)
    return min(slopes) - allowed <= change <= max(slopes) + allowed


def _signal(secant: Secant) -> float:
    return max(abs(secant.rise), abs(secant.slope), abs(secant.curvature) / 2)

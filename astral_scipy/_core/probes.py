"""Extra evaluations that settle a doubt: is f noisy, is the gradient right, is x a minimum?"""

import math
from dataclasses import dataclass

import numpy as np

from astral_scipy._core.bounds import inside
from astral_scipy._core.objective import Objective
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant

TABLE = 7  # values in a table of differences: enough for three estimates that can agree
# A probe aims at a change in f of this many tolerances. On a parabola, an error of a
# quarter of that change then hides a gain of one tolerance.
SIGNAL = 64.0
MISMATCH = 0.25
SHORTEST = 1e-6  # relative to x: an error in the gradient that moves x less is harmless
CALIBRATIONS = 12


def magnitudes(objective: Objective, point: Point) -> Array:
    return np.maximum(np.abs(point.x), objective.typical)


def noise_level(objective: Objective, point: Point, witness: Array, spacing: float) -> float | None:
    """The noise in f from a table of differences (More and Wild), or 0 if f is smooth.

    The table leads away from `witness`, at the given relative spacing. None means that it was too
    fine for f to change. It leaves out x, which may be a kink or a lucky value.
    """
    box, x = objective.box, point.x
    step = spacing * magnitudes(objective, point) * np.where(x < witness, -1.0, 1.0)
    ahead, behind = inside(box, x + TABLE * step) - x, inside(box, x - TABLE * step) - x
    step = np.where(np.abs(ahead) >= 0.5 * np.abs(behind), ahead, behind) / TABLE
    column = np.array([objective.value(inside(box, x + j * step)) for j in range(1, TABLE + 1)])
    if not np.isfinite(column).all():
        return 0.0
    if np.unique(column).size <= TABLE // 2 + 1:
        return None
    scale = np.abs(column).max()
    levels = [
        math.sqrt(np.mean(np.diff(column / scale, k) ** 2) / math.comb(2 * k, k)) for k in (2, 3, 4)
    ]
    # Differences of a smooth function shrink with their order; those of noise do not.
    return float(scale * max(levels[1:])) if 8 * levels[2] > levels[1] else 0.0


def gradient_agrees(objective: Objective, point: Point, toward: Array, tolerance: float) -> bool:
    """Whether the gradient explains the change in f over a short step towards `toward`."""
    box, x = objective.box, point.x
    direction = toward - x
    relative = float(np.abs(direction / magnitudes(objective, point)).max())
    if not relative:
        return True
    target, shortest, longest = SIGNAL * tolerance, SHORTEST / relative, max(1.0, 0.01 / relative)
    slope = abs(point.slope_to(toward))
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
    end, allowed = secant.trial, MISMATCH * max(signal, target / 4)
    change = end.f - point.f
    if abs(change - secant.slope - secant.curvature / 2) <= allowed:
        return True
    # Simpson's rule, in case f is far from quadratic even over this step.
    middle = objective.evaluate(inside(box, x + (end.x - x) / 2))
    if middle is None:
        return True
    middle_slope = 2 * Secant(point, middle).new_slope
    return abs(change - (secant.slope + 4 * middle_slope + secant.new_slope) / 6) <= allowed


def _signal(secant: Secant) -> float:
    return max(abs(secant.trial.f - secant.point.f), abs(secant.slope), abs(secant.curvature) / 2)


@dataclass(frozen=True)
class Opening:
    """A way down that the solver has not taken."""

    lengths: Array | None  # how far each variable may move; None if f is not finite that way


# A variable is probed if it might gain this many tolerances; the estimate is pessimistic.
SUSPICIOUS_GAIN = 100.0
REAL_GAIN = 4.0
PROBES = 6


def find_opening(
    objective: Objective, point: Point, curvatures: Array, tolerance: float
) -> Opening | None:
    """Look for variables that still offer a gain.

    A model takes tiny steps in a variable whose curvature it overrates, and these look
    like convergence. `curvatures` bounds each variable's curvature from below, so that
    g^2 / curvature bounds its gain in any units. Where that bound is large, move those
    variables alone, by enough to see.
    """
    gain, change = SUSPICIOUS_GAIN * tolerance, SIGNAL * tolerance
    shrink, blocked = 1.0, False
    for _ in range(PROBES):
        step = point.unexplored(objective.box, curvatures, objective.typical, gain, change)
        if step is None:
            return None
        end = objective.evaluate(objective.box.move(point, step, shrink)[0])
        secant = None if end is None else Secant(point, end)
        blocked = secant is None or _jumps(secant, objective.resolution(point))
        if secant is None or blocked:
            shrink /= 10
            continue
        if not secant.slope < 0:
            return None
        secant.raise_curvatures(curvatures)
        multiple = -secant.slope / secant.curvature if secant.curvature > 0 else math.inf
        if -secant.slope * multiple / 2 > REAL_GAIN * tolerance:
            return Opening(_lengths(objective, secant, multiple, curvatures))
    return Opening(None) if blocked else None


def _jumps(secant: Secant, resolution: float) -> bool:
    """Whether f rose by far more than the slopes allow, as into a stand-in value."""
    rise = secant.trial.f - secant.point.f
    return rise > 1e3 * max(abs(secant.slope), abs(secant.new_slope), resolution)


def _lengths(objective: Objective, probe: Secant, multiple: float, curvatures: Array) -> Array:
    """Moves that each change f about as much as the probed variables can gain."""
    multiple = min(multiple, 1e6)  # beyond this the probe's curvature is mostly round-off
    lengths = np.abs(probe.trial.x - probe.point.x)
    gain = -probe.slope * multiple / np.count_nonzero(lengths)
    lengths *= multiple
    with np.errstate(all="ignore"):
        others = np.fmin(np.sqrt(gain / curvatures), magnitudes(objective, probe.point))
    np.copyto(lengths, others, where=lengths == 0)
    return np.maximum(lengths, 1e-40 * lengths.max(), out=lengths)

"""The last check before success: does any variable still offer a gain?

A model takes tiny steps in a variable whose curvature it overrates, and these look like
convergence. So variables are moved without the model, by enough to see what f does.
"""

import math
from dataclasses import dataclass

import numpy as np

from astral_scipy._core.objective import Objective
from astral_scipy._core.probes import SIGNAL
from astral_scipy._core.sampling import as_value
from astral_scipy._core.types import Array, Indices
from astral_scipy._kernels import Point, Secant

# In tolerances: the bound on a variable's gain that earns it a probe, for that bound is
# pessimistic, and the gain that a probe must then show.
SUSPICIOUS_GAIN, REAL_GAIN = 100.0, 4.0
PROBES = 6
FARTHEST = 1e6  # in probes: beyond this, the curvature that one measures is round-off
JUMP = 1e3  # a rise this many times what the slopes allow is a stand-in value
REACHES = (1e-3, 0.5)  # of a variable's magnitude, for probes along the axes


@dataclass(frozen=True)
class Opening:
    """A way down that the solver has not taken."""

    lengths: Array | None  # how far each variable may move; None if f is not finite that way


def find_opening(
    objective: Objective, point: Point, curvatures: Array, tolerance: float
) -> Opening | None:
    """`curvatures` bounds each variable's curvature from below, and is improved on the way."""
    if objective.exact:
        return _probe_together(objective, point, curvatures, tolerance)
    return _probe_axes(objective, point, tolerance)


def _probe_together(
    objective: Objective, point: Point, curvatures: Array, tolerance: float
) -> Opening | None:
    """Move the variables whose gain, at most g^2 / curvature in any units, may be large."""
    box, gain, change = objective.box, SUSPICIOUS_GAIN * tolerance, SIGNAL * tolerance
    shrink, blocked = 1.0, False
    for _ in range(PROBES):
        step = point.unexplored(box, curvatures, objective.typical, gain, change)
        if step is None:
            return None
        x, step = box.move(point, step, shrink)[0], None
        end = objective.evaluate(x)
        secant = None if end is None else Secant(point, end)
        blocked = secant is None or _jumps(secant, objective.resolution(point))
        if secant is None or blocked:
            shrink /= 10
            continue
        if not secant.slope < 0:
            return None
        secant.raise_curvatures(curvatures)
        multiple = -secant.slope / abs(secant.curvature) if secant.curvature else math.inf
        if max(-secant.slope * multiple / 2, point.f - secant.trial.f) > REAL_GAIN * tolerance:
            multiple = min(max(multiple, 1.0), FARTHEST)
            lengths = np.abs(x - point.x)
            gain = -secant.slope * multiple / np.count_nonzero(lengths)
            return _opening(objective, point, multiple * lengths, gain, curvatures)
        if secant.curvature < 0:
            return None
    return Opening(None) if blocked else None


def _jumps(secant: Secant, resolution: float) -> bool:
    return secant.rise > JUMP * max(abs(secant.slope), abs(secant.new_slope), resolution)


def _probe_axes(objective: Objective, point: Point, tolerance: float) -> Opening | None:
    """Changes in a differenced gradient are mostly error here, so move one variable at a time."""
    box, x, g = objective.box, point.x, point.g
    resolution, magnitudes = objective.resolution(point), objective.magnitudes(point)
    moves, changes = np.zeros((2, x.size))

    def probe(todo: Indices, lengths: Array) -> None:
        ends = box.move(point, np.copysign(lengths, -g))[0]
        if (todo := todo[(ends != x + moves)[todo]]).size:
            values = objective.sampler.along_axes(x, todo, ends[todo])
            moves[todo] = (ends - x)[todo]
            changes[todo] = [as_value(value) - point.f for value in values]

    todo = np.flatnonzero(point.free & (g != 0))
    enough = SIGNAL * tolerance / np.maximum(np.abs(g), 1e-300 * max(tolerance, 1.0))
    for reach in REACHES:
        probe(todo, np.minimum(enough, reach * magnitudes))
        todo = todo[np.abs(changes[todo]) <= resolution]
    # A wall matters only if f does not turn upwards before it.
    wall = JUMP**2 * max(abs(point.f), tolerance)
    blocked = ~(np.abs(changes) < wall) & (np.abs(g * moves) > REAL_GAIN * tolerance)
    for _ in range(PROBES):
        if not (todo := np.flatnonzero(blocked & ~(np.abs(changes) < wall))).size:
            break
        before = changes.copy()
        probe(todo, np.abs(moves) / 10)
        blocked &= ~((changes > resolution) & (changes < before / 2) & (before < math.inf))
    blocked &= ~((resolution < changes) & (changes < wall))

    with np.errstate(all="ignore"):
        # Where f fell, the parabola through the slope and the value says how much is left.
        slopes = g * moves
        bends = np.maximum(2 * np.abs(changes - slopes), resolution)
        room = np.where(g > 0, x - box.lower, box.upper - x) / np.abs(moves)
        multiples = np.fmin(np.clip(-slopes / bends, 1, FARTHEST), room)
        fell = (-wall < changes) & (changes < -resolution) & ~blocked
        gains = np.where(fell, -changes * multiples, 0.0)
        if not gains.max() > REAL_GAIN * tolerance:
            return Opening(None) if blocked.any() else None
        lengths = np.where(gains > tolerance, multiples * np.abs(moves), 0.0)
        return _opening(objective, point, lengths, gains.max(), bends / moves**2)


def _opening(
    objective: Objective, point: Point, lengths: Array, gain: float, curvatures: Array
) -> Opening:
    """Give the variables without a length one that changes f about as much."""
    with np.errstate(all="ignore"):
        np.divide(gain, curvatures, out=curvatures)
        others = np.fmin(np.sqrt(curvatures, out=curvatures), objective.magnitudes(point))
    np.copyto(lengths, others, where=lengths == 0)
    return Opening(np.maximum(lengths, 1e-40 * lengths.max(), out=lengths))

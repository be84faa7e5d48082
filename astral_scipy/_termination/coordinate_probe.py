"""The coordinate probe: does any variable still offer a gain?

A model takes tiny steps in a variable whose curvature it overrates, and these look like
convergence. So such variables are moved without the model, by enough to see what f does.
"""

import math
from typing import NamedTuple

import numpy as np

from astral_scipy._derivatives.noise import is_stand_in
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly, quietly_asking
from astral_scipy._requests import AxisValues
from astral_scipy._termination.curvatures import Curvatures
from astral_scipy._termination.gradient_check import SIGNAL
from astral_scipy._termination.tolerances import SUSPICIOUS
from astral_scipy._types import Array, Asking

REAL_GAIN = 4.0  # in tolerances: what a probe must show to be left
PROBES = 6
FARTHEST = 1e6  # in probes: beyond this, the curvature that one measures is round-off


class Descent(NamedTuple):
    """A way down that the method has not taken."""

    lengths: Array | None  # how far each variable may move; None if f is undefined that way


BLOCKED = Descent(None)


def probe_coordinates(
    objective: Objective, point: Point, curvatures: Curvatures, tolerance: float
) -> Asking[Descent | None]:
    """Probe until each variable's curvature rules out a gain, or a gain is found."""
    probe = _probe_together if objective.exact else _probe_apart
    shrink, found = 1.0, None
    for _ in range(PROBES):
        if not curvatures.exceed(point, SUSPICIOUS * tolerance):
            return None
        step = curvatures.probing_step(point, SUSPICIOUS * tolerance, SIGNAL * tolerance)
        x, length = objective.box.move(point, step, shrink)
        del step
        if not length:
            break
        found = yield from probe(objective, point, x, curvatures, tolerance)
        if found is BLOCKED:
            shrink /= 10
        elif found is not None:
            break
    return found


def _probe_together(
    objective: Objective, point: Point, x: Array, curvatures: Curvatures, tolerance: float
) -> Asking[Descent | None]:
    """One evaluation, whose change in the gradient tells of each variable's curvature."""
    end = yield from objective.evaluate(x)
    if end is None:
        return BLOCKED
    secant = Secant(point, end)
    slopes = max(abs(secant.slope), abs(secant.new_slope), objective.noise.resolution(point))
    if is_stand_in(secant.rise, slopes):
        return BLOCKED
    curvatures.add(secant)
    multiple = -secant.slope / abs(secant.curvature) if secant.curvature else math.inf
    if max(-secant.slope * multiple / 2, -secant.rise) > REAL_GAIN * tolerance:
        multiple, lengths = min(max(multiple, 1.0), FARTHEST), np.abs(x - point.x)
        gain = -secant.slope * multiple / np.count_nonzero(lengths)
        return _descent(objective, point, multiple * lengths, gain, curvatures.bounds)
    if secant.curvature < 0:  # no bound can come of it, and the gain is negligible
        curvatures.bounds[:] = np.inf
    return None


@quietly_asking
def _probe_apart(
    objective: Objective, point: Point, x: Array, curvatures: Curvatures, tolerance: float
) -> Asking[Descent | None]:
    """One value for each variable: changes in a differenced gradient are mostly error here."""
    box, moved = objective.box, np.flatnonzero(x != point.x)
    changes = (yield AxisValues(point.x, moved, x[moved])) - point.f
    resolution, g, steps = objective.noise.resolution(point), point.g[moved], (x - point.x)[moved]
    size = max(abs(point.f), SIGNAL * tolerance)
    defined = np.array([math.isfinite(c) and not is_stand_in(c, size) for c in changes])

    # Where f fell, the parabola through the slope and the value says how much is left.
    bends = np.maximum(2 * np.abs(changes - g * steps), resolution)
    room = np.where(point.g > 0, point.x - box.lower, box.upper - point.x)[moved] / np.abs(steps)
    multiples = np.fmin(np.clip(-g * steps / bends, 1, FARTHEST), room)
    gains = np.where(defined & (changes < -resolution), -changes * multiples, 0.0)
    curvatures.bounds[moved[defined]] = (bends / steps**2)[defined]
    if gains.max() > REAL_GAIN * tolerance:
        lengths = np.zeros(box.n)
        lengths[moved] = np.where(gains > tolerance, multiples * np.abs(steps), 0.0)
        return _descent(objective, point, lengths, gains.max(), curvatures.bounds)
    settled = moved[defined]
    curvatures.bounds[settled] = np.maximum(curvatures.bounds, point.g**2 / tolerance)[settled]
    return None if defined.all() else BLOCKED


@quietly
def _descent(
    objective: Objective, point: Point, lengths: Array, gain: float, curvatures: Array
) -> Descent:
    """Give the variables without a length one that changes f about as much."""
    np.divide(gain, curvatures, out=curvatures)
    others = np.fmin(np.sqrt(curvatures, out=curvatures), objective.magnitudes(point))
    np.copyto(lengths, others, where=lengths == 0)
    return Descent(np.maximum(lengths, 1e-40 * lengths.max(), out=lengths))

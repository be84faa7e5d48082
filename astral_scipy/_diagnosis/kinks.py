"""A test for a kink, from values alone, so that it does not depend on the gradient."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from astral_scipy._derivatives.directions import random_direction
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Value
from astral_scipy._types import Array, Asking

# As its spacing halves, a second difference falls fourfold if f is smooth, twofold across a kink,
# and not at all in noise. So only a kink's, divided by the spacing, stays within a factor of SLACK
# through this many HALVINGS.
SLACK, HALVINGS = 3.5, 6
FORESEEN_HALVINGS = 3  # A round looks this far ahead. Of the next 16 points, only 2 would be used.
# A line through x shrinks by this factor, up to this many times. A kink's bend falls as fast.
SHRINKING, SHRINKINGS = 16.0, 8
ONE_WAY = 0.1  # Beside a kink, f bends the other way by at most this fraction.


def has_kink(objective: Objective, start: Array, end: Array, f_noise: float) -> Asking[bool]:
    """Whether f has a kink between two points."""
    box, middle, step = objective.box, (start + end) / 2, end - start
    # A kink is found best if it is not near either end, so the line is extended if it can be.
    if any(not np.array_equal(box.clip(x), x) for x in (middle - step, middle + step)):
        step = step / 2

    def point(t: float) -> Array:
        return box.clip(middle + t * step)

    def value(t: float) -> Asking[float]:
        return float((yield Value(point(t))))

    return (
        yield from zooms_in_on_kink(value, f_noise, lambda ts: objective.expect(map(point, ts)))
    )


def zooms_in_on_kink(
    value: Callable[[float], Asking[float]],
    f_noise: float,
    expect: Callable[[Iterator[float]], None] = lambda ts: None,
) -> Asking[bool]:
    """The test itself, on [-1, 1]. Each halving keeps the half that bends most.

    `expect` is told of the values that may be wanted next.
    """
    centre, spacing, jumps = 0.0, 0.5, []
    values = []
    expect(chain((-1.0, 0.0, 1.0), _finer_grids(centre, spacing)))
    for t in (-1.0, 0.0, 1.0):
        values.append((yield from value(t)))
    for _ in range(HALVINGS + 1):
        expect(_finer_grids(centre, spacing))
        values.insert(1, (yield from value(centre - spacing)))
        values.insert(3, (yield from value(centre + spacing)))
        seconds = [values[j] - 2 * values[j + 1] + values[j + 2] for j in range(3)]
        bends = list(map(abs, seconds))
        if not (sum(bends) < np.inf and max(bends) > f_noise):
            return False
        jumps.append(max(bends) / spacing)
        # The first round may see only a part of a kink that lies near an end.
        if max(jumps) > SLACK * min(jumps[1:], default=np.inf):
            return False
        j = bends.index(max(bends))
        centre, spacing, values = centre + (j - 1) * spacing, spacing / 2, values[j : j + 3]
    # Noise that takes over from curvature half way falls as slowly, but it bends both ways.
    if min(-min(seconds), max(seconds)) > ONE_WAY * max(bends):
        return False
    # A logarithm bends as a kink does, but most at the very end that is next to its pole.
    return abs(centre) + 2 * spacing < 1


def _finer_grids(centre: float, spacing: float) -> Iterator[float]:
    """Yield the points that the next halvings can add, whichever halves they keep."""
    for level in range(FORESEEN_HALVINGS):
        for odd in range(1 - 2 ** (level + 1), 2 ** (level + 1), 2):
            yield centre + odd * spacing / 2**level


def is_polygonal(
    objective: Objective, point: Point, reach: float, least_bend: float
) -> Asking[bool]:
    """Whether, close to x, f bends unlike a parabola: too much for a short line, or not at all.

    This finds a crowd of kinks, which looks like a curve to a search for any one of them.
    """
    box, sizes = objective.box, objective.magnitudes(point)
    room = np.minimum(point.x - box.lower, box.upper - point.x)
    step = random_direction(np.minimum(reach * sizes, room))
    f_noise, before = objective.noise.f_noise(point), None
    moves = (sense / SHRINKING**j for j in range(SHRINKINGS) for sense in (1, -1))
    objective.expect(box.move(point, step, multiple)[0] for multiple in moves)
    for _ in range(SHRINKINGS):
        ahead = yield Value(box.move(point, step, 1)[0])
        behind = yield Value(box.move(point, step, -1)[0])
        if ahead == point.f == behind:
            break  # f has rounded the step away.
        bend = ahead + behind - 2 * point.f
        if before is not None and (before <= least_bend or abs(bend) <= f_noise):
            parabola = before / SHRINKING**2
            is_straight = abs(bend) <= f_noise < parabola / SHRINKING
            return bool(is_straight or max(f_noise, 4 * parabola) < bend < before / 4)
        if not bend > f_noise:
            break
        before, step = bend, step / SHRINKING
    return False

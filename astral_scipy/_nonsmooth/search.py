"""The weak Wolfe search, by bisection: interpolation means nothing across a kink."""

import heapq
import math

import numpy as np

from astral_scipy._derivatives.directions import random_direction
from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly
from astral_scipy._requests import Value
from astral_scipy._types import Array, Asking

ARMIJO, WOLFE = 1e-4, 0.5  # These are Lewis and Overton's constants.
TRIALS = 30
TOO_LONG = 0.75  # About this share of the trials that fail are too long.
# A search gives up after this many gradients that are not finite or that straddle a kink.
MAX_BAD_GRADIENTS = 3
STRADDLING = 0.01  # A slope that spans a kink is off by this fraction of its terms, or more.
# Near a kink, only a short difference stays on one side of it. So the step is just long
# enough to change f by this many times its f_noise, within these relative limits.
SIGNAL_TO_NOISE, SHORTEST_STEP, LONGEST_STEP = 100.0, 1e-10, 1e-4
# A step off a kink is SIDESTEP times each variable's size, and at least SIDESTEP_DIFFERENCES times
# its difference step.
SIDESTEP, SIDESTEP_DIFFERENCES = 1e-7, 30.0


@quietly
def shorten_differences(state: IterationState) -> None:
    """Change to short forward differences, of step SIGNAL_TO_NOISE * f_noise / |slope|.

    Each variable's step then changes f alike, whatever its units, so all straddle a kink or none.
    """
    objective, point = state.objective, state.point
    if objective.differences is None or objective.has_gradient:
        return
    slopes = np.abs(point.true_gradient)
    if state.pairs is not None and state.pairs.count:  # One slope may be small by chance.
        slopes = np.fmax(slopes, np.abs(state.pairs.pairs()[1]).mean(axis=0))
    steps = SIGNAL_TO_NOISE * objective.noise.f_noise(point) / slopes
    objective.differences.use_forward(
        np.fmin(steps, LONGEST_STEP * objective.magnitudes(point)), SHORTEST_STEP
    )


def sidestep(objective: Objective, x: Array, seed: int) -> Array:
    """Return a point close by, on the same bounds, that is unlikely to be on a kink."""
    box = objective.box
    sizes = SIDESTEP * box.magnitudes(x, objective.typical)
    if objective.differences is not None and not objective.has_gradient:
        sizes = np.maximum(sizes, SIDESTEP_DIFFERENCES * objective.differences.forward_steps(x))
    interior = (box.lower < x) & (x < box.upper)
    return box.clip(x + random_direction(sizes * interior, seed))


def differentiable_point(objective: Objective, x: Array, f: float) -> Asking[Point | None]:
    """Return the point at x, if its gradient is finite and true.

    Differences that straddle a kink mix the slopes of its two sides into a vector that is no
    gradient at all. One more value, along no axis, shows that.
    """
    point = (yield from objective.point(x, f, None, True)) if math.isfinite(f) else None
    if point is None or not point.finite:
        return None
    if objective.differences is None or objective.has_gradient:
        return point
    other = objective.box.move(point, _off_axes(objective, x))[0]
    error = (yield Value(other, x)) - f - point.slope_to(other)
    allowed = STRADDLING * np.abs(point.g) @ (other - x) + objective.noise.f_noise(point)
    return point if abs(error) <= allowed else None


def _off_axes(objective: Objective, x: Array) -> Array:
    assert objective.differences is not None
    return np.abs(random_direction(objective.differences.forward_steps(x)))


def weak_wolfe_search(
    objective: Objective, point: Point, direction: Array, t: float
) -> Asking[Secant | None]:
    """Return a step that meets the weak Wolfe conditions, or else the longest that lowers f."""
    box, f_noise = objective.box, objective.noise.f_noise(point)
    with np.errstate(all="ignore"):
        slope = float(point.g @ direction)
        room = np.where(direction > 0, box.upper, box.lower) - point.x
        end = float(np.min(room / direction, initial=math.inf, where=direction != 0))
        longest_first = float(1 / np.abs(direction / objective.magnitudes(point)).max())
    if not -math.inf < slope < 0:
        return None
    low, high, best, bad_gradients = 0.0, math.inf, None, 0
    t = min(t, end, longest_first)  # The first trial moves no variable beyond its own size.
    for _ in range(TRIALS):
        # The step is slightly lengthened, so that rounding cannot leave a variable short of its
        # bound.
        x = box.move(point, direction, t * (1 + 1e-14) if t == end else t)[0]
        if objective.rounds is not None:
            later = _later_trials(low, t, high, end, objective.rounds.width - 1)
            others = [box.move(point, direction, u)[0] for u in later]
            if not objective.has_gradient:
                others.insert(0, box.clip(x + _off_axes(objective, x)))
            objective.expect([x, *others], True)
        f = yield Value(x)
        unresolved = t == end and -t * slope <= f_noise and f - point.f <= f_noise
        falls = -math.inf < f - point.f < ARMIJO * t * slope or unresolved
        trial = (yield from differentiable_point(objective, x, f)) if falls else None
        if trial is None:
            if falls and (bad_gradients := bad_gradients + 1) == MAX_BAD_GRADIENTS:
                break
            high = t
        else:
            low, best = t, Secant(point, trial)
            if best.new_slope >= WOLFE * best.slope or t == end:
                break
        if -(high - low) * slope <= f_noise:
            break
        t = (low + high) / 2 if high < math.inf else min(2 * t, end)
    return best


def _later_trials(low: float, t: float, high: float, end: float, count: int) -> list[float]:
    """Return the multiples that the search is likeliest to try after t."""
    brackets, found = [(-1.0, low, t, high)], []
    for _ in range(min(count, TRIALS) + 1):
        chance, low, t, high = heapq.heappop(brackets)
        found.append(t)
        longer = (t + high) / 2 if high < math.inf else min(2 * t, end)
        heapq.heappush(brackets, (chance * TOO_LONG, low, (low + t) / 2, t))
        heapq.heappush(brackets, (chance * (1 - TOO_LONG), t, longer, high))
    return found[1:]

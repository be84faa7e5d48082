"""The quasi-Wolfe search along a projected path (Ferry, Gill, Wong and Zhang)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from astral_scipy._kernels.arithmetic import Backtracking, Path, Secant, line_minimiser
from astral_scipy._types import Asking

ARMIJO, WOLFE = 1e-4, 0.9  # These are the usual constants for quasi-Newton methods.
EXPANSION = 4.0  # The step grows by this factor until a minimum is bracketed.
BUDGET = 20  # After this many evaluations, any sufficient decrease will do.
MARGIN = 0.1  # A trial keeps this fraction of the bracket's width from its ends.
# The bracket is bisected unless two trials have shrunk it by this factor (More and Thuente).
SLOW_SHRINKING = 0.66


class Sample(NamedTuple):
    """A trial. The slopes are NaN, and there is no secant, where no gradient was taken."""

    alpha: float
    change: float  # in f since alpha = 0; inf if the trial was not finite
    left: float = math.nan
    right: float = math.nan
    secant: Secant | None = None


def quasi_wolfe_search(
    path: Path, evaluate: Callable[[float], Asking[Sample | None]], alpha: float
) -> Asking[Sample | None]:
    """Find a step with sufficient decrease, at which a one-sided slope is small or changes sign.

    `evaluate` returns None to end the search. The best step so far, if any, is then returned.
    """
    slope = path.slope
    low = Sample(0.0, 0.0, slope, slope)
    high: Sample | None = None
    backtracking, widths, evaluations = Backtracking(MARGIN), [math.inf, math.inf], 0
    alpha = min(alpha, path.last_breakpoint)

    while (trial := (yield from evaluate(alpha))) is not None:
        evaluations += 1
        if trial.secant is not None and _excess(trial, slope) <= 0 and _is_flat(trial, slope):
            return trial
        if trial.secant is None or _excess(trial, slope) > _excess(low, slope):
            high = trial._replace(secant=None)
        else:
            if high is None:
                turned = trial.left >= ARMIJO * slope
            elif high.alpha > low.alpha:
                turned = trial.right >= ARMIJO * slope
            else:
                turned = trial.left <= ARMIJO * slope
            high, low = (low._replace(secant=None) if turned else high), trial

        if low.alpha and evaluations >= BUDGET:
            break
        if high is None:
            if alpha >= path.last_breakpoint:
                break
            alpha = min(EXPANSION * alpha, path.last_breakpoint)
            continue
        widths.append(abs(high.alpha - low.alpha))
        alpha = _inside_bracket(path, low, high, widths, backtracking)
        if alpha in (low.alpha, high.alpha):
            break
    return low if low.alpha else None


def _excess(sample: Sample, slope: float) -> float:
    """Return how far the sample lies above the line of sufficient decrease."""
    return sample.change - ARMIJO * sample.alpha * slope


def _is_flat(sample: Sample, slope: float) -> bool:
    left, right = sample.left, sample.right
    return min(abs(left), abs(right)) <= -WOLFE * slope or left <= 0 <= right


def _inside_bracket(
    path: Path, low: Sample, high: Sample, widths: list[float], backtracking: Backtracking
) -> float:
    """Interpolate between the ends, and prefer a breakpoint that is close or alone."""
    width = high.alpha - low.alpha
    onward, arriving = (low.right, high.left) if width > 0 else (low.left, high.right)
    change, slope = high.change - low.change, onward * width
    new_slope = arriving * width
    if not low.alpha:
        alpha = backtracking.shorten(width, change, slope, new_slope)
    elif widths[-1] > SLOW_SHRINKING * widths[-3] or not math.isfinite(change):
        alpha = low.alpha + width / 2
    else:
        fraction = line_minimiser(change, slope, new_slope)
        alpha = low.alpha + width * min(max(fraction, MARGIN), 1 - MARGIN)

    first, last = sorted((low.alpha, high.alpha))
    if found := path.nearest_breakpoint(alpha, first, last):
        corner, alone = found
        margin = MARGIN * abs(width)
        close = abs(corner - alpha) <= margin and first + margin <= corner <= last - margin
        if close or (alone and len(widths) > 3):
            return corner
    return alpha

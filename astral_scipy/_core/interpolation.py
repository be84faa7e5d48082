"""Where to try next along a step that went too far, as a fraction of that step."""

import math

# Interpolation is unreliable far from the data, so one cut stays within these limits.
LEAST_FRACTION, MOST_FRACTION = 0.01, 0.5
INVALID_FRACTION = 0.1  # after a trial that gave nothing to interpolate


class Backtracking:
    """Cuts for a series of rejected trials from one point."""

    def __init__(self, least_fraction: float = LEAST_FRACTION) -> None:
        self._least = least_fraction
        self._guess = self._change = math.nan

    def shorten(self, length: float, change: float, slope: float, new_slope: float | None) -> float:
        if not math.isfinite(change):
            return INVALID_FRACTION * length
        if new_slope is None:
            fraction = parabola_minimiser(change, slope)
        else:
            fraction = cubic_minimiser(change, slope, new_slope)
        if change > self._change / 2:  # the last cut hardly helped: a plateau, or a stand-in value
            fraction = min(fraction, INVALID_FRACTION)
        self._change = change
        # A drastic cut is believed once two trials agree on it.
        before, self._guess = self._guess, fraction * length
        if not before / 2 <= self._guess <= 2 * before:
            fraction = max(fraction, self._least)
        return length * min(fraction, MOST_FRACTION)


def parabola_minimiser(change: float, slope: float) -> float:
    """From the change over the step and the slope at its start."""
    return slope / (2 * (slope - change)) if slope < 0 and change > slope else 0.5


def cubic_minimiser(change: float, slope: float, new_slope: float) -> float:
    """From the slope at its end too."""
    size = max(abs(change), abs(slope), abs(new_slope))
    if slope < 0 and size < math.inf:
        rise, first, last = change / size, slope / size, new_slope / size
        square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
        discriminant = square * square - 3 * cube * first
        if discriminant > 0:
            root = math.sqrt(discriminant)
            if square > 0:
                return -first / (square + root)
            if cube > 0:
                return (root - square) / (3 * cube)
    return parabola_minimiser(change, slope)

"""For each direction, a step over which f is quadratic and which its noise does not hide."""

from dataclasses import dataclass

import numpy as np

from astral_scipy._derivatives.stencils import Curvatures, Stencils
from astral_scipy._types import Array, Asking, Indices, Mask

# With c(d) = d'Hd as measured over a step d, the error of a curvature is |4 c(d/2) / c(d) - 1|.
GOOD_ERROR = 1e-3  # No better step is looked for, since extrapolation removes most of this.
MAX_ERROR = 0.02  # If no step does better than this, f is not quadratic along the direction.
RESIZE_FACTOR = 8  # A step is shortened by at least this factor, and resized by at most its cube.
SHORTEST = 1e-11  # A step under this fraction of x would keep too few digits when added to it.
MAX_RESIZINGS = 12  # These are enough to cross the whole range from SHORTEST to the size of x.
NOISE_MARGIN = 30  # The differences that make up an error magnify the noise by about this much.
KINK_RATIO = 1.2  # The ratio 4 c(d/2) / c(d) is 1 on a parabola, and 2 across a kink.
RESOLUTION_MULTIPLE = 1e3  # A second difference under this times the noise has under two digits.


def extrapolated(whole: Array, half: Array) -> Array:
    """Richardson's combination of central first differences, which cancels their leading error."""
    return (8 * half - whole) / 3


@dataclass
class Lines:
    """Measurements along the rows of `steps`, over each whole step and over half of it."""

    steps: Array
    whole: Curvatures
    half: Curvatures
    error: Array  # It is inf where nothing was measured.
    is_kinked: Mask  # It is true where f had a kink or a jump, or was not finite.

    @property
    def is_quadratic(self) -> Mask:
        return self.error <= MAX_ERROR

    @property
    def slope(self) -> Array:
        return extrapolated(self.whole.slope, self.half.slope)

    def keep(self, rows: Indices, chosen: Mask, other: "Lines") -> None:
        """Replace the chosen ones of these rows by the other's."""
        mine = self.steps, *self.whole, *self.half, self.error
        theirs = other.steps, *other.whole, *other.half, other.error
        for target, source in zip(mine, theirs, strict=True):
            target[rows[chosen]] = source[chosen]


class StepSearch:
    """The search for a good step along each direction.

    `target` is the second difference that balances noise against truncation, and `resolution` is
    the least that can be measured. No variable moves by more than its `reach`.
    """

    def __init__(self, stencils: Stencils, noise: float, target: float, scale: float) -> None:
        self._stencils, self.scale, self.reach = stencils, scale, np.full(stencils.x.size, np.inf)
        self.target, self.resolution = target, RESOLUTION_MULTIPLE * noise
        self.noise_error = noise / target if target else 0.0
        self.good_error = min(max(GOOD_ERROR, NOISE_MARGIN * self.noise_error), MAX_ERROR)

    def measure(self, steps: Array, least: Array) -> Asking[Lines]:
        """Resize these steps as needed. A second difference under `least` does not count."""
        least = least if self._stencils.has_gradient else np.maximum(least, self.resolution)
        wanted = np.maximum(self.target, 2 * least)
        lines = yield from self._lines(steps * np.minimum(self._room(steps), 1)[:, None], least)
        yield from self._lengthen(lines, least, wanted)
        yield from self._shorten(lines, least, wanted)
        wrong = lines.is_quadratic & self._disagrees(lines.whole)
        lines.is_kinked[wrong], lines.error[wrong] = True, np.inf
        return lines

    def _lengthen(self, lines: Lines, least: Array, wanted: Array) -> Asking[None]:
        """Lengthen each step until its second difference stands out from the noise."""
        for _ in range(MAX_RESIZINGS):
            size, room = np.abs(lines.whole.curvature), self._room(lines.steps)
            is_exact = (lines.error <= self.good_error) & self._stencils.has_gradient
            is_too_short = (size <= least) | ((size < wanted / RESIZE_FACTOR) & ~is_exact)
            if not (rows := np.flatnonzero(is_too_short & (room > 1.5))).size:
                return
            factors = np.minimum(
                np.fmin(np.fmax(np.sqrt(wanted / size), 2), RESIZE_FACTOR**3), room
            )
            longer = yield from self._lines((lines.steps * factors[:, None])[rows], least[rows])
            lines.keep(rows, np.ones(rows.size, dtype=bool), longer)
            lines.is_kinked[rows] = longer.is_kinked

    def _shorten(self, best: Lines, least: Array, wanted: Array) -> Asking[None]:
        """Shorten each step while f is not quadratic over it, and keep the one of least error."""
        rows, lines = np.arange(len(best.steps)), best
        for _ in range(MAX_RESIZINGS):
            size = np.abs(lines.whole.curvature)
            factors = np.fmax(
                np.fmin(np.sqrt(wanted[rows] / size), 1 / RESIZE_FACTOR), RESIZE_FACTOR**-3.0
            )
            steps = lines.steps * factors[:, None]
            is_visible = (np.abs(steps) > SHORTEST * np.abs(self._stencils.x)).any(axis=1)
            again = ~(lines.error <= self.good_error) & ~(size <= least[rows]) & is_visible
            if not (rows := rows[again]).size:
                return
            lines = yield from self._lines(steps[again], least[rows])
            # From afar, a smooth wall such as log(1 + exp(t)) looks like a kink. A kink at x
            # shows on a shorter step too, where its second difference has fallen in proportion.
            was_long = np.isfinite(size[again]) & (size[again] > RESIZE_FACTOR * wanted[rows])
            has_vanished = np.abs(lines.whole.curvature) < (size * factors)[again] / RESIZE_FACTOR
            best.is_kinked[rows[was_long & (has_vanished | ~lines.is_kinked)]] = False
            best.keep(rows, lines.error < best.error[rows], lines)

    def _disagrees(self, measured: Curvatures) -> Mask:
        """Return where the curvature from the gradient differs from that from values of f."""
        uncertainty = max(self.resolution, self.target / RESOLUTION_MULTIPLE) or np.inf
        gap = np.abs(measured.second_difference - measured.curvature)
        return gap > np.maximum(np.abs(measured.curvature) / 4, uncertainty)

    def _lines(self, steps: Array, least: Array) -> Asking[Lines]:
        count = len(steps)
        both = yield from self._stencils.along(np.concatenate([steps, steps / 2]))
        whole, half = Curvatures(*(a[:count] for a in both)), Curvatures(*(a[count:] for a in both))
        ratio, size = 4 * half.curvature / whole.curvature, np.abs(whole.curvature)
        resolved = size > self.resolution
        error = np.where((size > least) & np.isfinite(ratio), np.abs(ratio - 1), np.inf)
        is_kinked = ~np.isfinite(size + half.curvature) | (resolved & (ratio > KINK_RATIO))
        # Over a far longer step than is needed, a disagreement may only show that f is not
        # quadratic there. A shorter step decides whether `jac` is to blame.
        error[
            (size > RESOLUTION_MULTIPLE * max(self.target, self.resolution))
            & self._disagrees(whole)
        ] = np.inf
        return Lines(steps, whole, half, error, is_kinked)

    def _room(self, steps: Array) -> Array:
        """Return the largest multiple of each step that is within reach."""
        return np.asarray(1 / np.abs(steps / self.reach).max(axis=1))

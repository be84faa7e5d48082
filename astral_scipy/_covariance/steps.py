"""For each direction, a step over which f is quadratic and which its noise does not hide."""

from dataclasses import dataclass

import numpy as np

from astral_scipy._covariance.stencils import Bends, Stencils
from astral_scipy._types import Array, Asking, Indices, Mask

# The error of a curvature is how far it differs, relatively, over a step and over half of it.
GOOD = 1e-3  # no better step is looked for; extrapolation removes most of this
TOLERABLE = 0.02  # if no step does better than this, f has no curvature to speak of
RESIZE = 8  # the least factor by which a step is shortened; its cube is the most
SHORTEST = 1e-11  # relative to x: a step must keep some digits when added to it
ROUNDS = 12  # enough to cross the whole range from SHORTEST
NOISE_MARGIN = 30  # by how much the differences that make up an error magnify the noise
KINKED = 1.2  # the curvature over half a step, relatively: 2 across a kink, and 1 for a parabola
LOST = 1e3  # times the noise: a smaller second difference has under two good digits


def extrapolated(whole: Array, half: Array) -> Array:
    """Richardson's combination of central first differences, which cancels their leading error."""
    return (8 * half - whole) / 3


@dataclass
class Lines:
    """Measurements along the rows of `steps`, over each whole step and over half of it."""

    steps: Array
    whole: Bends
    half: Bends
    error: Array  # inf where nothing was measured
    is_kinked: Mask  # whether f bent as at a kink or a jump, or was not finite

    @property
    def sound(self) -> Mask:
        return self.error <= TOLERABLE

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
    """`target` is the second difference that balances noise against truncation, and no
    variable moves by more than its `reach`.
    """

    def __init__(self, stencils: Stencils, noise: float, target: float, scale: float) -> None:
        self._stencils, self.scale, self.reach = stencils, scale, np.full(stencils.x.size, np.inf)
        self.target, self.lost = target, LOST * noise
        self.noise_error = noise / target if target else 0.0
        self.good = min(max(GOOD, NOISE_MARGIN * self.noise_error), TOLERABLE)

    def measure(self, steps: Array, least: Array) -> Asking[Lines]:
        """A second difference under `least` does not count."""
        least = least if self._stencils.has_gradient else np.maximum(least, self.lost)
        wanted = np.maximum(self.target, 2 * least)
        lines = yield from self._lines(steps * np.minimum(self._room(steps), 1)[:, None], least)
        yield from self._lengthen(lines, least, wanted)
        yield from self._shorten(lines, least, wanted)
        wrong = lines.sound & self._disagrees(lines.whole)
        lines.is_kinked[wrong], lines.error[wrong] = True, np.inf
        return lines

    def _lengthen(self, lines: Lines, least: Array, wanted: Array) -> Asking[None]:
        """Until each second difference shows. The longest step shows best what is wrong."""
        for _ in range(ROUNDS):
            size, room = np.abs(lines.whole.curvature), self._room(lines.steps)
            is_exact = (lines.error <= self.good) & self._stencils.has_gradient
            is_faint = (size <= least) | ((size < wanted / RESIZE) & ~is_exact)
            if not (rows := np.flatnonzero(is_faint & (room > 1.5))).size:
                return
            factors = np.minimum(np.fmin(np.fmax(np.sqrt(wanted / size), 2), RESIZE**3), room)
            longer = yield from self._lines((lines.steps * factors[:, None])[rows], least[rows])
            lines.keep(rows, np.ones(rows.size, dtype=bool), longer)
            lines.is_kinked[rows] = longer.is_kinked

    def _shorten(self, best: Lines, least: Array, wanted: Array) -> Asking[None]:
        """While f is not quadratic over a step, and a shorter one would still show."""
        rows, lines = np.arange(len(best.steps)), best
        for _ in range(ROUNDS):
            size = np.abs(lines.whole.curvature)
            factors = np.fmax(np.fmin(np.sqrt(wanted[rows] / size), 1 / RESIZE), RESIZE**-3.0)
            steps = lines.steps * factors[:, None]
            is_visible = (np.abs(steps) > SHORTEST * np.abs(self._stencils.x)).any(axis=1)
            again = ~(lines.error <= self.good) & ~(size <= least[rows]) & is_visible
            if not (rows := rows[again]).size:
                return
            lines = yield from self._lines(steps[again], least[rows])
            # From afar, a smooth wall such as log(1 + exp(t)) looks like a kink. A kink at x
            # shows on a shorter step too, where its second difference has fallen in proportion.
            was_long = np.isfinite(size[again]) & (size[again] > RESIZE * wanted[rows])
            has_vanished = np.abs(lines.whole.curvature) < (size * factors)[again] / RESIZE
            best.is_kinked[rows[was_long & (has_vanished | ~lines.is_kinked)]] = False
            best.keep(rows, lines.error < best.error[rows], lines)

    def _disagrees(self, bends: Bends) -> Mask:
        """Whether the gradient's curvature is not f's."""
        blur = max(self.lost, self.target / LOST) or np.inf
        gap = np.abs(bends.second_difference - bends.curvature)
        return gap > np.maximum(np.abs(bends.curvature) / 4, blur)

    def _lines(self, steps: Array, least: Array) -> Asking[Lines]:
        count = len(steps)
        both = yield from self._stencils.along(np.concatenate([steps, steps / 2]))
        whole, half = Bends(*(a[:count] for a in both)), Bends(*(a[count:] for a in both))
        ratio, size = 4 * half.curvature / whole.curvature, np.abs(whole.curvature)
        resolved = size > self.lost
        error = np.where((size > least) & np.isfinite(ratio), np.abs(ratio - 1), np.inf)
        is_kinked = ~np.isfinite(size + half.curvature) | (resolved & (ratio > KINKED))
        # Over a far longer step than is needed, a disagreement may only show that f is not
        # quadratic there. A shorter step decides whether `jac` is to blame.
        error[(size > LOST * max(self.target, self.lost)) & self._disagrees(whole)] = np.inf
        return Lines(steps, whole, half, error, is_kinked)

    def _room(self, steps: Array) -> Array:
        """The largest multiple of each step that is within reach."""
        return np.asarray(1 / np.abs(steps / self.reach).max(axis=1))

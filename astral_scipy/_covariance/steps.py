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
    rough: Mask  # whether f bent as at a kink or a jump, or was not finite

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

    def __init__(self, stencils: Stencils, noise: float, target: float, reach: Array) -> None:
        self._stencils, self._reach = stencils, reach
        self.target, self.lost = target, LOST * noise
        self.noise_error = noise / target if target else 0.0
        self.good = min(max(GOOD, NOISE_MARGIN * self.noise_error), TOLERABLE)

    def measure(self, steps: Array, least: Array) -> Asking[Lines]:
        """Lengthen each step until its second difference shows, then shorten it while f is
        not quadratic. A second difference under `least` does not count.
        """
        exact = self._stencils.has_gradient
        least = least if exact else np.maximum(least, self.lost)
        wanted = np.maximum(self.target, 2 * least)
        steps = steps * np.minimum(self._room(steps), 1)[:, None]
        rows, may_grow = np.arange(len(steps)), np.ones(len(steps), dtype=bool)
        best = None
        for _ in range(ROUNDS):
            lines = yield from self._lines(steps[rows], least[rows])
            best = best or lines
            size, good = np.abs(lines.whole.curvature), lines.error <= self.good
            faint = (size <= least[rows]) | ((size < wanted[rows] / RESIZE) & ~(good & exact))
            room = self._room(lines.steps)
            grows = may_grow[rows] & faint & (room > 1.5)
            # The longest step that is tried shows best what is wrong, if anything is.
            best.rough[rows[may_grow[rows]]] = lines.rough[may_grow[rows]]
            best.keep(rows, (lines.error < best.error[rows]) | (may_grow[rows] & grows), lines)
            may_grow[rows] = grows
            ideal = np.sqrt(wanted[rows] / size)
            longer = np.minimum(np.fmin(np.fmax(ideal, 2), RESIZE**3), room)
            shorter = np.fmax(np.fmin(ideal, 1 / RESIZE), RESIZE**-3.0)
            steps[rows] *= np.where(grows, longer, shorter)[:, None]
            visible = (np.abs(steps[rows]) > SHORTEST * np.abs(self._stencils.x)).any(axis=1)
            rows = rows[grows | (~good & ~(size <= least[rows]) & visible)]
            if not rows.size:
                break
        assert best is not None
        wrong = best.sound & self._disagrees(best.whole)
        best.rough[wrong], best.error[wrong] = True, np.inf
        return best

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
        rough = ~np.isfinite(size + half.curvature) | (resolved & (ratio > KINKED))
        return Lines(steps, whole, half, error, rough)

    def _room(self, steps: Array) -> Array:
        """The largest multiple of each step that is within reach."""
        return np.asarray(1 / np.abs(steps / self._reach).max(axis=1))

"""The trust region's radius, and how close to the bounds a step may go."""

from cython import bint
from cython.cimports.libc.math import INFINITY, NAN

from astral_scipy._kernels.arithmetic import Backtracking, Box, Point
from astral_scipy._run.monitor import Trial
from astral_scipy._run.start import Scaling
from astral_scipy._types import Array

FAIR_RATIO, GOOD_RATIO = 0.2, 0.8  # These are the paper's ratios of actual to predicted change.
FAIR_GROWTH, GOOD_GROWTH = 2.0, 4.0  # A good step may have been far too short.
AT_RADIUS = 0.99  # A step this close to the radius was cut by it.

FIRST_FRACTION = 0.5  # A first step that would reach a bound goes this fraction of the way.
FRACTION = 0.9  # A step goes this fraction of the way to a bound on which f was not finite.
# On a pole such as that of a logarithm, the slope at the end of a step is this many times more than
# the slope at its start and the change in f together. A polynomial would need this degree.
POLE_SLOPE = 100.0
LONGEST_DURATION = 16  # Bounds are avoided for at most this many steps, as x may belong on one.


class Radius:
    """It follows the length of the steps, and so grows by bounded factors without a cap."""

    def reset(self, scaling: Scaling) -> None:
        self.value = GOOD_GROWTH * scaling.length

    def accepted(self, length: float, ratio: float) -> None:
        self.backtracking: Backtracking | None = None
        if ratio < FAIR_RATIO:
            self.value = length
        else:
            growth = FAIR_GROWTH if ratio < GOOD_RATIO else GOOD_GROWTH
            self.value = max(self.value, growth * length)

    def rejected(self, length: float, trial: Trial) -> None:
        if self.backtracking is None:
            self.backtracking = Backtracking()
        new_slope = NAN if trial.secant is None else trial.secant.new_slope
        self.value = self.backtracking.shorten(length, trial.change, trial.slope, new_slope)


class FractionToBoundary:
    """Keeps off the bounds while f may be singular on them, as a logarithm is at zero.

    Shrinking the radius instead would hold back all variables for the sake of one.
    """

    def __init__(self, is_first: bint) -> None:
        self.fraction, self.is_first = 1.0, is_first
        self.duration = self.left = 0  # Bounds are avoided for `duration` steps, with `left` to go.

    def holds_back(self, box: Box, point: Point, x: Array) -> bool:
        """Whether the step to x is the first, which knows no curvature, and reaches a
        bound that may keep a rate or a width off its pole: a positive one, or a lone one.
        """
        hits_bound = self.is_first and box.reaches_bound(point, x, True)
        self.is_first = False
        if hits_bound:
            self.fraction, self.left = FIRST_FRACTION, 1
        return hits_bound

    def is_on_pole(self, box: Box, point: Point, trial: Trial) -> bool:
        """Whether the trial reached a bound that lies just short of a pole, so that f is finite.

        Its gradient would give the model a curvature that holds nowhere else.
        """
        if trial.secant is None:
            return False
        is_steep = trial.secant.new_slope > POLE_SLOPE * (abs(trial.slope) + abs(trial.change))
        return is_steep and box.reaches_bound(point, trial.x, False)

    def explains(self, box: Box, point: Point, trial: Trial) -> bool:
        """Whether the trial was not finite, perhaps because it reached a bound."""
        if trial.change < INFINITY or not box.reaches_bound(point, trial.x, False):
            return False
        self.left = self.duration = min(max(2 * self.duration, 1), LONGEST_DURATION)
        newly_limited = self.fraction == 1
        self.fraction = FRACTION
        return newly_limited

    def accepted(self) -> None:
        self.left = max(self.left - 1, 0)
        if not self.left:
            self.fraction = 1

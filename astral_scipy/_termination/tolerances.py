"""What counts as a small gain. `docs/stopping.md` has the formulas."""

from cython.cimports.libc.float import DBL_MIN
from cython.cimports.libc.math import sqrt

from astral_scipy._derivatives.noise import Noise
from astral_scipy._kernels.arithmetic import Point

# A point is a wrong answer if this much of f's size is left to gain ...
WRONG_GAIN = 1e-8
# ... and, where the minimum is zero, this much of the progress. The progress counts as at
# most 1 there, so that a wild start cannot make a poor point look good.
WRONG_RESIDUAL = 1e-10
# There a run aims lower, at L-BFGS-B's usual six digits of x, on which programs have come to rely.
AIMED_RESIDUAL = 1e-12
HARMLESS = 1e3  # wrong gains: an error in the gradient that hides less is taken for noise
X_ROUNDING = 1e-12  # the relative error in x of a solution that was computed well
ENDLESS = 1e50  # no model has parameters this many times beyond its start
# In tolerances: the most that a short gradient promises. The gain that is left goes with the
# square of the gradient, so this is the reciprocal of the tolerance's square root.
SHORT_GRADIENT = WRONG_GAIN**-0.5
LBFGSB_GTOL = 1e-5


class Tolerances:
    """Measures gains against f and against the progress since the start."""

    def __init__(self, noise: Noise, start: Point, earlier_progress: float = 0) -> None:
        self.noise, self.earlier_progress = noise, earlier_progress
        self.start_f, self.start_size = start.f, start.size
        self.bend = 0.0  # least s'y / (relative step)^2 seen, in units of f
        self.x_rounding = X_ROUNDING

    def progress(self, point: Point) -> float:
        """How far f has fallen, in this run and in any that it resumes."""
        return self.earlier_progress + max(self.start_f - point.f, 0)

    def depth(self, point: Point) -> float:
        """The progress or, since a start close to the solution leaves little, the bend."""
        return max(self.progress(point), self.bend)

    def size(self, point: Point) -> float:
        """The lesser of |f|, which a shift inflates, and the depth, which a wild start does."""
        return min(abs(point.f), self.depth(point))

    def note_bend(self, bend: float) -> None:
        self.bend = min(self.bend, bend) if self.bend else bend

    def extent(self, point: Point) -> float:
        """The greater of |f| and the progress: the scale of f's own features."""
        return max(abs(point.f), self.progress(point))

    def wrong_gain(self, point: Point) -> float:
        """The gain which, if it were left in an f without noise, would make the answer wrong."""
        return max(WRONG_GAIN * self.size(point), WRONG_RESIDUAL * min(self.depth(point), 1))

    def f_tolerance(self, point: Point) -> float:
        """The same with the noise: the least gain that values of f must show to count."""
        floor = self.noise.resolution(point) + self.x_rounding * point.sensitivity
        return max(self.wrong_gain(point), floor, DBL_MIN)

    def aim(self, point: Point) -> float:
        """The predicted gain that is not worth a step."""
        small = max(WRONG_GAIN * self.size(point), AIMED_RESIDUAL * min(self.depth(point), 1))
        return max(small, self.x_rounding * point.sensitivity)

    def ordinary_promise(self, point: Point) -> float:
        """The gradient's promise over x's own size, where a wrong gain is left in a round bowl."""
        bend = max(self.size(point), min(self.depth(point), 1))
        return float(sqrt(self.wrong_gain(point)) * sqrt(bend))

    def harmless(self, point: Point) -> float:
        return max(HARMLESS * self.wrong_gain(point), self.f_tolerance(point))

    def is_unbounded(self, point: Point) -> bool:
        beyond_start = point.size > ENDLESS * max(self.start_size, 1)
        return beyond_start or point.f < -ENDLESS * ENDLESS * max(abs(self.start_f), 1)

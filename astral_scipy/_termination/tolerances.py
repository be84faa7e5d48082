"""What counts as a small gain, in whatever units f has."""

from astral_scipy._derivatives.noise import Noise
from astral_scipy._kernels.arithmetic import Point

# A point is a wrong answer if this much of f's size is left to gain ...
WRONG_GAIN = 1e-8
# ... and, where the minimum is zero, this much of the progress. The progress counts as at
# most 1 there, so that a wild start cannot make a poor point look good.
WRONG_RESIDUAL = 1e-10
X_ROUNDING = 1e-12  # the relative error in x of a solution that was computed well
ENDLESS = 1e50  # no model has parameters this many times beyond its start
# Where the minimum is zero no gain is small beside f, so f itself must vanish beside the
# progress, which again counts as at most 1.
VANISHED = 1e-13
# In tolerances: the most that a short gradient promises. The gain that is left goes with the
# square of the gradient, so this is the reciprocal of the tolerance's square root.
SHORT_GRADIENT = WRONG_GAIN**-0.5
LBFGSB_GTOL, LBFGSB_FTOL = 1e-5, 2e-9
SMALL_MOVE = 1e-4
SUSPICIOUS = 100.0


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

    def size(self, point: Point) -> float:
        """The lesser of |f|, which a shift inflates, and the progress, which a wild start does.

        A start close to the solution leaves little progress, so the bend stands in for it.
        """
        return min(abs(point.f), max(self.progress(point), self.bend))

    def note_bend(self, bend: float) -> None:
        self.bend = min(self.bend, bend) if self.bend else bend

    def extent(self, point: Point) -> float:
        """The greater of the two: the scale of f's own features."""
        return max(abs(point.f), self.progress(point))

    def f_tolerance(self, point: Point) -> float:
        """The gain which, if it were left, would make this point a wrong answer."""
        return max(
            WRONG_GAIN * self.size(point),
            WRONG_RESIDUAL * min(self.progress(point), 1),
            self.noise.resolution(point) + self.x_rounding * point.sensitivity,
        )

    def zero(self, point: Point) -> float:
        """The size below which f counts as zero."""
        return VANISHED * min(self.progress(point), 1)

    def is_unbounded(self, point: Point) -> bool:
        beyond_start = point.size > ENDLESS * max(self.start_size, 1)
        return beyond_start or point.f < -ENDLESS * ENDLESS * max(abs(self.start_f), 1)

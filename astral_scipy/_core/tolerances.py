"""What counts as a small gain, in whatever units f has."""

from astral_scipy._core.objective import Objective
from astral_scipy._kernels import Point

# A point is a wrong answer if this much of f's size is left to gain ...
WRONG_GAIN = 1e-8
# ... and, where the minimum is zero, this much of the progress. The progress counts as at
# most 1 there, so that a wild start cannot make a poor point look good.
WRONG_RESIDUAL = 1e-10
DISCOUNT = 1e-4  # the most by which progress under a large shift is discounted
ROUNDING = 1e-12  # the relative error in x of a solution that was computed well
# No model has parameters or values this many times beyond its start.
ENDLESS_X, ENDLESS_F = 1e50, 1e100


class Gauge:
    """Measures gains against f and against the progress since the start."""

    def __init__(self, objective: Objective, start: Point, earlier_progress: float = 0.0) -> None:
        self._objective, self._earlier_progress = objective, earlier_progress
        self.start_f = start.f
        self._endless_x = ENDLESS_X * max(start.size, 1.0)
        self._endless_f = -ENDLESS_F * max(abs(start.f), 1.0)

    def progress(self, point: Point) -> float:
        return self._earlier_progress + max(self.start_f - point.f, 0.0)

    def size(self, point: Point) -> float:
        """The lesser of |f|, which a shift inflates, and the progress, which a wild start does.

        Under a shift nothing checks the progress, so it is discounted.
        """
        size, progress = abs(point.f), self.progress(point)
        return size if size <= progress else progress * max(progress / size, DISCOUNT)

    def tolerance(self, point: Point) -> float:
        """The gain which, if it were left, would make this point a wrong answer."""
        return max(
            WRONG_GAIN * self.size(point),
            WRONG_RESIDUAL * min(self.progress(point), 1.0),
            self._objective.resolution(point) + ROUNDING * point.sensitivity,
        )

    def is_endless(self, point: Point) -> bool:
        return point.size > self._endless_x or point.f < self._endless_f

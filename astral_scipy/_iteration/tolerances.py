"""Every threshold for a change in f. `docs/stopping.md` has the same names and numbers.

There are two: `f_tol`, the gain that may be left at the end, and `f_noise`, the least change
that values of f can show. `least_gain` is the greater of them, and the rest are multiples.
"""

from cython.cimports.libc.float import DBL_MIN

from astral_scipy._derivatives.noise import Noise
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._status import Criteria

RELATIVE_TOL = 1e-8  # f_tol is this fraction of `f_scale`.
# Where the minimum is zero, f_tol is this fraction of the depth. That gives the six digits of x
# that programs have come to expect of L-BFGS-B.
ZERO_TOL = 1e-12
VALLEY_FACTOR = 1e-6  # That tolerance is multiplied by this if f is ill conditioned.
NEARLY_ZERO = 2.0  # The minimum counts as zero once |f| is within this many of those tolerances.

# The following are multiples of `least_gain`.
GRADIENT_CHANGE = 0.01  # A step over which the gradient's change is measured aims at this rise.
REAL_GAIN = 4.0  # Values of f must show this gain for a check to send the run on.
MISMATCH_GAIN = 10.0  # An error in the gradient that can hide less than this is ignored.
MEASURED_CHANGE = 64.0  # A step that measures a slope or a curvature aims at this change in f.
LEAST_PAIR_CURVATURE = 10.0  # A differenced pair with a smaller s'y may hold only noise.
RESIDUAL_GAIN = 100.0  # An unexplained gradient that could gain this much is always followed.
LEAST_PROGRESS = 100.0  # A run that has gained less in all started at a solution.
KINK_GAIN = 100.0  # This much may be left at a kink, where convergence is only linear.
RESTART_GAIN = 1e3  # At a kink, a new model must gain this much to earn another.
FAR_GAIN = 1e4  # A step that gains more may reach a place with another Hessian.
CRAWL_GAIN = 3e4  # A large run at kinks that gained more in its latter half has not converged.
COSTLY_GAIN = 1e5  # On a nonconvex f, a costly run (see `budget.py`) goes on only for such gains.
KINK_BEND = 1e5  # A smaller jump in the slope, or second difference, is no sign of a kink.
# These two bound the scaled gradient, the sum of |g_i| size_i. On a well-conditioned quadratic the
# gain that is left is its square over f_scale, so it ends near least_gain / sqrt(RELATIVE_TOL).
SHORT_GRADIENT, LONG_GRADIENT = 1e4, 1e6

# The following are multiples of `f_tol`.
PLATEAU_GAIN = 200.0  # This much may be left on a plateau.
WRONG_GRADIENT_GAIN = 1e3  # A given gradient is not blamed for hiding a smaller gain.


class Tolerances:
    """The scales of f in one run, and the thresholds that follow from them."""

    def __init__(
        self, noise: Noise, start_f: float, criteria: Criteria, earlier_progress: float
    ) -> None:
        self.noise, self.start_f, self.earlier_progress = noise, start_f, earlier_progress
        self.ftol: float = criteria.ftol or 0.0
        # A check lets REAL_GAIN tolerances go, and that must be within the user's bound.
        self.user_tol: float = (criteria.fatol or 0.0) / REAL_GAIN
        self.least_curvature, self.zero_factor = 0.0, 1.0

    def note_curvature(self, curvature: float) -> None:
        """Take in s'Hs for a step s that moves the variables by their whole sizes."""
        known = self.least_curvature
        self.least_curvature = min(known, curvature) if known else curvature

    def progress(self, point: Point) -> float:
        """Return how far f has fallen, in this run and in any that it resumes."""
        return self.earlier_progress + max(self.start_f - point.f, 0)

    def depth(self, point: Point) -> float:
        """Return the progress, or the least curvature seen if that is more.

        The curvature stands in for the progress when the start is close to the solution.
        """
        return max(self.progress(point), self.least_curvature)

    def f_scale(self, point: Point) -> float:
        """Return min(|f|, depth).

        A constant added to f makes the first too large, and a distant start the second.
        """
        return min(abs(point.f), self.depth(point))

    def f_range(self, point: Point) -> float:
        """Return max(|f|, progress), beside which noise is small and a penalty value large."""
        return max(abs(point.f), self.progress(point))

    def typical_curvature(self, point: Point) -> float:
        """Return a guess at s'Hs for a step s of x's own size, if f is well conditioned."""
        return max(self.f_scale(point), min(self.depth(point), 1))

    def relative_tol(self, point: Point) -> float:
        return RELATIVE_TOL * self.f_scale(point)

    def f_tol(self, point: Point) -> float:
        """Return the gain that may be left: a fraction of `f_scale`, or of the depth at a zero."""
        zero_tol = self.zero_factor * self.zero_floor(point) if self.is_zero(point) else 0.0
        default = max(self.relative_tol(point), zero_tol)
        return min(default, self.user_tol) if self.user_tol else default

    def final_tol(self, point: Point) -> float:
        """Return f_tol, or what a looser `fatol` allows. That ends a run, but hides no symptom."""
        return max(self.f_tol(point), self.user_tol)

    def zero_floor(self, point: Point) -> float:
        """Return the gain that may be left at a well-conditioned minimum of zero.

        The depth counts as at most 1, so that a distant start cannot make a poor point look good.
        """
        return ZERO_TOL * min(self.depth(point), 1)

    def is_zero(self, point: Point) -> bool:
        """Whether f has fallen so close to zero that this is taken for its minimum."""
        return abs(point.f) <= NEARLY_ZERO * self.zero_factor * self.zero_floor(point)

    def lower_zero(self) -> bool:
        """Ask more of a minimum of zero from now on. Return whether that is a change."""
        was_lowered, self.zero_factor = self.zero_factor < 1, VALLEY_FACTOR
        return not was_lowered

    def f_noise(self, point: Point) -> float:
        """Return the least change in f that its values can show."""
        return self.noise.f_noise(point)

    def least_gain(self, point: Point) -> float:
        """Return max(f_tol, f_noise): a smaller gain is either not wanted or not visible."""
        return max(self.f_tol(point), self.f_noise(point), DBL_MIN)

    def ftol_gain(self, point: Point) -> float:
        """Return the gain that the user's `ftol` lets go, as L-BFGS-B defines it; else 0."""
        return self.ftol * max(abs(point.f), 1)

"""What the steps show, at no cost, of a fault in f. `diagnose.py` then finds the cause."""

import cython
from cython import bint
from cython.cimports.libc.math import INFINITY

from astral_scipy._derivatives.noise import MAX_RELATIVE_NOISE
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import (
    KINK_BEND,
    LONG_GRADIENT,
    MISMATCH_GAIN,
    REAL_GAIN,
    SHORT_GRADIENT,
    WRONG_GRADIENT_GAIN,
)
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._types import Array

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_penalty_value

# The excess of a rejected step is 1 - (change in f) / (slope). For a smooth f it at least halves
# when the step is shortened, so the shortening was futile if this fraction of it remains.
FUTILE = 0.7
FUTILE_REJECTIONS = 5  # Fewer in a row may be due to a feature of f that is far away.
UNDEFINED_STEPS = 3  # For this many steps after an undefined trial, x counts as close to it.

SHORT_STEP = 1e-2  # Over this fraction of each variable, a smooth f is nearly quadratic.
KINKED_MISFIT = 0.05  # A step across a kink has a `Secant.misfit` of anything up to 1.
FADED = 1e-3  # A gradient that is this fraction of the jump has left the kink behind.
# The step must shrink by these factors, with the same jump in the gradient, to call for a test at
# the end of a run, to call for one in mid-run, and to need no test at all.
SHRINKAGE_AT_END, SHRINKAGE_IN_RUN, CONCLUSIVE_SHRINKAGE = 10.0, 100.0, 1e5

# A gradient may be a multiple of the true one if STEADY_STEPS in a row have changed f by over
# FAR_RATIO times what it says, or under the reciprocal, and those ratios agree within SAME_RATIO.
STEADY_STEPS, FAR_RATIO, SAME_RATIO = 3, 1.4, 1.2


def defect(secant: Secant) -> float:
    """Return how far the change in f over a step s is from (g + y / 2)'s."""
    return abs(secant.actual_change - secant.trapezoid_change)


def hidden_gain(secant: Secant) -> float:
    """Return d^2 / (2 s'y): the gain that an error in the gradient with the defect d can hide."""
    return defect(secant) / 2 * (defect(secant) / abs(secant.curvature))


class Symptoms:
    """All the evidence of a run, and the conditions under which it calls for a diagnosis."""

    def __init__(self, state: IterationState) -> None:
        self.state, self.mismatch, self.jumps = state, Mismatch(), GradientJumps()
        self.objective, self.ratio = state.objective, SteadyRatio()
        self.undefined_at: float = -INFINITY  # This iteration last met an undefined trial.

    def forget_mismatch(self) -> None:
        self.mismatch = Mismatch()

    def note(self, secant: Secant) -> None:
        """Take in a step that has been measured, whether or not it will be accepted."""
        f_noise = self.state.tolerances.f_noise(secant.point)
        self.jumps.note(self.state, secant)
        if self.objective.differences is None:
            self.ratio.note(secant, f_noise)
        # On a convex f, kinked or not, the change lies between the slopes at the two ends.
        is_inconsistent: bint = defect(secant) > abs(secant.curvature) / 2 + f_noise
        if is_inconsistent and self.objective.has_gradient:
            self.note_noise(secant)

    def note_noise(self, secant: Secant) -> None:
        """Take an inconsistent step for noise, if so little is at stake that its cause is moot."""
        point, tolerances = secant.point, self.state.tolerances
        harmless: float = max(self.harmless_gain(point), tolerances.ftol_gain(point))
        if max(hidden_gain(secant), self.mismatch.hidden_gain) > harmless:
            return
        # At a kink, the sharp bend makes the hidden gain seem small while the gradient is long.
        is_short = self.objective.scaled_gradient_norm(point) <= SHORT_GRADIENT * harmless
        is_slight = defect(secant) / 2 <= MAX_RELATIVE_NOISE * tolerances.f_range(point)
        if is_short and is_slight and not self.jumps.call_for_test(point):
            self.objective.noise.record(defect(secant) / 2, point)

    def harmless_gain(self, point: Point) -> float:
        """Return the gain that an error in a given gradient may hide without being blamed."""
        tolerances = self.state.tolerances
        harmless: float = WRONG_GRADIENT_GAIN * tolerances.f_tol(point)
        return max(harmless, tolerances.least_gain(point))

    def note_rejection(self, x: Array, change: float, slope: float) -> bool:
        """Take in a rejected trial, and return whether shortening the step has stopped helping."""
        point, tolerances = self.state.point, self.state.tolerances
        if is_penalty_value(change, max(tolerances.f_range(point), -slope)):
            self.undefined_at = self.state.nit
            return False
        is_futile = self.mismatch.note_rejection(x, change, slope, tolerances.f_noise(point))
        if is_futile and not self.show_mismatch():
            # No check will take this up, and a search that starts again would meet it for ever.
            self.mismatch.is_diagnosed = True
        return is_futile

    def recently_undefined(self) -> bool:
        return self.state.nit - self.undefined_at <= UNDEFINED_STEPS

    def show_mismatch(self) -> bool:
        """Whether the gradient's error could hide a gain that matters."""
        point, tolerances, mismatch = self.state.point, self.state.tolerances, self.mismatch
        if not mismatch.hidden_gain > tolerances.ftol_gain(point) or self.is_nearly_zero():
            return False
        if mismatch.defect <= REAL_GAIN * tolerances.f_noise(point):
            return False  # The defect was noted before this noise was known.
        allowed: float = MISMATCH_GAIN * tolerances.least_gain(point)
        if self.objective.has_gradient:
            allowed = max(allowed, self.harmless_gain(point))
        return mismatch.hidden_gain > allowed

    def show_noisy_zero(self) -> bool:
        """Whether a given gradient is erratic where f is too close to zero for that to matter."""
        point = self.state.point
        is_erratic = self.jumps.call_for_test(point) or self.mismatch.hidden_gain == INFINITY
        return is_erratic and self.is_nearly_zero()

    def is_nearly_zero(self) -> bool:
        point = self.state.point
        harmless: float = WRONG_GRADIENT_GAIN * self.state.tolerances.zero_floor(point)
        return self.objective.has_gradient and abs(point.f) < harmless

    def suggest_kink(self) -> bool:
        return self.show_fault() and not self.objective.rounds_x()

    def suggest_noise(self) -> bool:
        """Differences of a noisy f give every other symptom. An old measurement is renewed too."""
        if self.objective.has_gradient:
            return False
        return self.objective.noise.is_outdated(self.state.point.f) or self.show_fault()

    def show_fault(self) -> bool:
        has_symptom = self.show_mismatch() or self.jumps.call_for_test(self.state.point)
        return has_symptom and self.may_diagnose()

    def suggest_kink_at_x(self) -> bool:
        """Central differences round a kink off, so with them no jumps need have been seen."""
        differences = self.objective.differences
        if self.jumps.shrinkage < SHRINKAGE_AT_END and not (differences and differences.central):
            return False
        return self.may_be_on_kink()

    def may_be_on_kink(self) -> bool:
        """Whether the gradient is long at the end, with no other reason that is known."""
        if self.recently_undefined() or self.objective.rounds_x():
            return False
        return self.state.gradient_exceeds(LONG_GRADIENT) and self.may_diagnose()

    def suggest_wrong_gradient(self) -> bool:
        """A given gradient is checked whatever the cost, for a success depends on it."""
        if self.objective.has_gradient:
            return self.show_mismatch()
        return self.state.point.optimality > 0 and self.show_mismatch() and self.may_diagnose()

    def may_diagnose(self) -> bool:
        return not self.state.is_over_budget(REAL_GAIN * self.state.least_gain())


class Mismatch:
    """Evidence that f and its gradient disagree: a step's `defect`, and its `hidden_gain`.

    `where` is the far end of that step.
    """

    def __init__(self) -> None:
        self.where: Array | None = None
        self.hidden_gain = self.defect = 0.0
        self.futile_rejections = 0
        self.excess: float = INFINITY  # This is the latest rejected step's.
        self.is_diagnosed = False  # The rejections at this point have been looked into.

    def mark_diagnosed(self) -> None:
        self.where, self.hidden_gain, self.is_diagnosed = None, 0, True

    def note_step(self, secant: Secant, least_change: float) -> None:
        """The latest step that changes f by enough decides whether there is a mismatch."""
        self.futile_rejections, self.excess, self.is_diagnosed = 0, INFINITY, False
        if defect(secant) < -secant.slope / 2 and secant.trial.is_vertex():
            self.where, self.hidden_gain = None, 0  # So small an error cannot release a variable.
        elif defect(secant) > least_change:
            self.where, self.defect = secant.point.x, defect(secant)
            self.hidden_gain = hidden_gain(secant)
        elif abs(secant.actual_change) > least_change:
            self.where, self.hidden_gain = None, 0

    def note_rejection(self, x: Array, change: float, slope: float, f_noise: float) -> bool:
        """Return whether shortening the step has stopped helping."""
        if self.is_diagnosed or not (slope < 0 and f_noise < change - slope < INFINITY):
            return False
        before, self.excess = self.excess, 1 - change / slope
        if self.excess < FUTILE * before:
            self.futile_rejections = 0
            return False
        earlier = self.defect if self.futile_rejections else 0.0
        self.where, self.hidden_gain, self.defect = x, INFINITY, max(earlier, change - slope)
        self.futile_rejections += 1
        return self.futile_rejections >= FUTILE_REJECTIONS


class SteadyRatio:
    """Evidence that `jac` is a multiple of the gradient, as when f is a sum and `jac` a mean.

    The ratio of the change in f to (g + y / 2)'s is then the same over every step.
    """

    def __init__(self) -> None:
        self.ratio, self.steps, self.is_tested = 1.0, 0, False

    def note(self, secant: Secant, f_noise: float) -> None:
        if abs(secant.actual_change) <= f_noise:
            return
        before, self.ratio = self.ratio, secant.actual_change / secant.trapezoid_change
        if not (self.ratio > FAR_RATIO or 0 < self.ratio < 1 / FAR_RATIO):
            self.steps = 0
        else:
            self.steps = self.steps + 1 if 1 / SAME_RATIO < self.ratio / before < SAME_RATIO else 1

    def is_steady(self) -> bool:
        return self.steps >= STEADY_STEPS and not self.is_tested

    def mark_tested(self) -> None:
        self.is_tested = True


class GradientJumps:
    """Evidence of a kink: the gradient jumps as far as before, while the steps shrink.

    Only short steps along which f is far from quadratic count, for a smooth f has none.
    """

    def __init__(self) -> None:
        self.latest: tuple[Array, Array] | None = None  # These are the latest such step's ends.
        self.jump = 0.0  # This is the largest entry of y over that step.
        # The reference is the step with the least jump for its length. The shrinkage is the most
        # that steps have shrunk since, divided by any fall in the jump.
        self.reference_length = self.reference_jump = 0.0
        self.shrinkage = self.tested_shrinkage = 0.0

    def note(self, state: IterationState, secant: Secant) -> None:
        curvature, tolerances = abs(secant.curvature), state.tolerances
        if not defect(secant) > max(
            KINKED_MISFIT * curvature / 2, tolerances.f_noise(secant.point)
        ):
            return
        length = secant.relative_length(state.objective.box, state.objective.typical)
        if length > SHORT_STEP:
            return
        if curvature <= KINK_BEND * tolerances.least_gain(secant.point) * length:
            return
        self.latest, self.jump = (secant.point.x, secant.trial.x), secant.largest_change
        if not self.jump * self.reference_length > self.reference_jump * length:
            self.reference_length, self.reference_jump = length, self.jump
        shrinkage = self.reference_length / length * min(self.jump / self.reference_jump, 1)
        self.shrinkage = max(self.shrinkage, shrinkage)

    def take_step(self, point: Point) -> tuple[Array, Array] | None:
        """Return the ends of the latest such step, if it is untested and still matters here."""
        latest = self.latest if self.call_for_test(point) else None
        self.latest, self.tested_shrinkage = None, self.shrinkage
        return latest

    def call_for_test(self, point: Point) -> bool:
        is_untested = self.latest is not None
        return is_untested and self.shrinkage >= SHRINKAGE_AT_END and self.persist(point)

    def call_for_test_now(self, point: Point) -> bool:
        has_grown = self.shrinkage > SHRINKAGE_IN_RUN * max(self.tested_shrinkage, 1)
        return has_grown and self.call_for_test(point)

    def are_conclusive(self, point: Point) -> bool:
        return self.shrinkage >= CONCLUSIVE_SHRINKAGE and self.persist(point)

    def persist(self, point: Point) -> bool:
        return point.has_slope_over(FADED * self.jump)

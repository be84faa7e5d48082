"""The monitor evaluates a method's trials, and raises a Trigger when the method should pause."""

from cython import bint
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._convergence.criteria import ConvergenceTests
from astral_scipy._convergence.verify import Verification
from astral_scipy._diagnosis.symptoms import Symptoms
from astral_scipy._iteration.postconditions import SURPRISING_FALL, is_real_fall
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import FAR_GAIN
from astral_scipy._kernels.arithmetic import Model, Point, Secant
from astral_scipy._requests import Gradient, Value
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking

FINAL_CHANGE = 2e-6  # Steps that change f by less than this fraction show its final curvature.
# A step with this misfit to a quadratic, and FAR_GAIN, has left behind the Hessian that the
# earlier pairs describe.
FAR_MISFIT = 0.1


class Trial:
    """A point that was tried.

    `change` is that in f, and inf if f or its gradient is not finite. `slope` is the change
    that the gradient predicted. There is no `secant` if the gradient was not taken.
    """

    def __init__(self, x: Array, change: float, slope: float, secant: Secant | None = None) -> None:
        self.x, self.change, self.slope, self.secant = x, change, slope, secant


def new_trial(x: Array, change: float, slope: float, secant: Secant | None = None) -> Trial:
    """Return `Trial(...)`, without the cost of a call from Python."""
    trial: Trial = Trial.__new__(Trial)
    trial.x, trial.change, trial.slope, trial.secant = x, change, slope, secant
    return trial


class Monitor:
    """A method reports each trial here, for the convergence `tests` and the `symptoms`."""

    def __init__(self, state: IterationState) -> None:
        self.state, self.objective, self.tolerances = state, state.objective, state.tolerances
        self.tests, self.symptoms = ConvergenceTests(state), Symptoms(state)
        self.verification = Verification(state)
        self.maxls, self.surprising_fall = state.criteria.maxls, SURPRISING_FALL
        self.rejections = self.rejected_at = 0  # This many trials failed in that iteration.

    def resume(self, point: Point) -> None:
        """Go on from this point, and forget the signs of trouble so far."""
        self.state.move_to(point)
        self.symptoms.forget_mismatch()
        self.tests.reset_stall()
        self.rejections = 0

    def trial(self, x: Array, gradient_anyway: bint, model: Model | None = None) -> Asking[Trial]:
        """Evaluate f at x, and the gradient if f has not risen or it is wanted anyway.

        The secant is measured as the `model` needs it.
        """
        point, objective = self.state.point, self.objective
        f: float = yield Value.at(x)
        self.tests.count_trial()
        change = f - point.f
        if not isfinite(change):
            if objective.differences is not None:
                objective.differences.note_undefined(x)
            return Trial(x, INFINITY, 0)
        # A differenced gradient costs too much to take at a point that will be rejected.
        gradient_anyway &= objective.differences is None
        if not gradient_anyway and change > self.tolerances.f_noise(point):
            return new_trial(x, change, point.slope_to(x))
        end: Point
        if objective.differences is None:  # This is `objective.point`, without a generator's cost.
            end = objective.new_point(x, f, (yield Gradient.at(x)))
        else:
            end = yield from objective.point(x, f)
        if not end.finite:
            return Trial(x, INFINITY, 0)
        secant: Secant = Secant(point, end) if model is None else model.secant(point, end)
        is_surprising: bint = change < self.surprising_fall * min(secant.slope, 0)
        if is_surprising and not (yield from is_real_fall(self.state, x, f)):
            return Trial(x, INFINITY, 0)
        self.note(secant)
        return new_trial(x, self.change(secant), secant.slope, secant)

    def note(self, secant: Secant) -> None:
        """Take in a step that has been measured, whether or not it will be accepted."""
        if self.objective.has_gradient and secant.actual_change:
            self.objective.noise.observe(secant.trial.f, secant.slope)
        self.symptoms.jumps.note(self.state, secant)
        if self.objective.differences is None:
            self.symptoms.ratio.note(secant, self.tolerances.f_noise(secant.point))
        # The curvature matters to the tolerances only while the progress is small.
        point = self.state.point
        scale = max(abs(point.f), 1)
        is_final = abs(secant.actual_change) <= FINAL_CHANGE * scale
        if is_final and self.tolerances.progress(point) < scale:
            self.state.note_curvature(secant)

    def change(self, secant: Secant) -> float:
        """Return the change in f. Where values cannot show it, the slopes at both ends can."""
        f_noise = self.tolerances.f_noise(secant.point)
        if abs(secant.actual_change) > f_noise or abs(secant.trapezoid_change) > f_noise:
            return secant.actual_change
        # The ceiling keeps a wrong gradient from creeping uphill.
        ceiling = min(self.state.lowest_f + f_noise, self.tolerances.start_f)
        return secant.trapezoid_change if secant.trial.f <= ceiling else secant.actual_change

    def accept(self, secant: Secant, change: float, cut_short: bint) -> Trigger | None:
        """Move to the secant's trial, and count an iteration."""
        state, point = self.state, secant.trial
        f_noise = self.tolerances.f_noise(secant.point)
        state.move_to(point)
        self.symptoms.mismatch.note_step(secant, max(f_noise, self.tolerances.ftol_gain(point)))
        is_curved: bint = abs(secant.misfit(change)) > FAR_MISFIT
        if is_curved and state.pairs is not None and -change > FAR_GAIN * state.least_gain():
            state.pairs.mark_outdated()
        trigger = self.tests.after_step(secant, -change, cut_short)
        state.count(point)
        if trigger is not None:
            return trigger
        # Beside a region where f is undefined, steps could go on making slight gains for ever.
        least_fall = state.least_gain() if self.symptoms.recently_undefined() else f_noise
        if self.tests.has_stalled(least_fall):
            return Trigger.STALL
        if self.symptoms.jumps.call_for_test_now(point) or self.symptoms.ratio.is_steady():
            return Trigger.SYMPTOM
        return state.limit()

    def reject(self, trial: Trial, whole: bint = False) -> Trigger | None:
        """Stay at the current point. A trial is `whole` if it is the model's own minimiser."""
        if self.rejected_at != self.state.nit:
            self.rejections, self.rejected_at = 0, self.state.nit
        if whole and not self.rejections:
            trigger = self.tests.after_rejection(trial.change, trial.slope)
            if trigger is not None:
                return trigger
        self.rejections += 1
        is_futile = self.symptoms.note_rejection(trial.x, trial.change, trial.slope)
        if self.rejections >= self.maxls:
            return Trigger.MAXLS
        return Trigger.SYMPTOM if is_futile or self.symptoms.ratio.is_steady() else None

"""The current point of a run.

A method tells the monitor of each trial, and stops iterating when it is given a Trigger.
"""

import cython
from cython import bint
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._derivatives.noise import LOUDEST
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import CompactBFGS, Model, Point, Secant
from astral_scipy._requests import Gradient, Value
from astral_scipy._status import Criteria, Trigger
from astral_scipy._termination.convergence import ConvergenceTests
from astral_scipy._termination.evidence import KinkEvidence, Mismatch
from astral_scipy._termination.tolerances import Tolerances
from astral_scipy._types import Array, Asking, Function

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_stand_in
    from astral_scipy._termination.evidence import hidden_gain, hints_at_noise, is_inconsistent

# Trials that f cannot resolve go on while the gradient improves by a tenth within this many
# of them, plus a tenth of all steps so far. Differenced gradients see no further than f.
PATIENCE, PATIENCE_WITH_DIFFERENCES = 20, 2
UNDEFINED_MEMORY = 3  # steps for which a run counts as being close to where f is undefined
HIDDEN_GAIN = 10.0  # tolerances: an error in differences that hides less is not worth mending
SLIGHT_CHANGE = 2e-6  # relative to f: steps that change it less show the bend at the end
# A step that gains this many tolerances, and has this misfit to a quadratic, has left behind the
# Hessian that earlier pairs describe.
FAR_GAIN, FAR_MISFIT = 1e4, 0.1
VERY_LONG = 100.0  # times a short gradient
CREEPING = 1e5  # tolerances: close to where f is undefined, less than this is no progress


class Trial:
    """A point that was tried.

    `change` is that in f, and inf if f or its gradient is not finite. `slope` is the change
    that the gradient predicted. There is no `secant` if the gradient was not taken.
    """

    def __init__(self, x: Array, change: float, slope: float, secant: Secant | None = None) -> None:
        self.x, self.change, self.slope, self.secant = x, change, slope, secant


def new_trial(x: Array, change: float, slope: float, secant: Secant | None = None) -> Trial:
    """`Trial(...)`, without the cost of a call from Python."""
    trial: Trial = Trial.__new__(Trial)
    trial.x, trial.change, trial.slope, trial.secant = x, change, slope, secant
    return trial


class Monitor:
    """`observer(point, nit)`, unless it is None, is told of each iteration.

    The method keeps its latest steps in `pairs`, for the probe at the end.
    """

    def __init__(
        self,
        objective: Objective,
        start: Point,
        criteria: Criteria,
        observer: Function | None,
        pairs: CompactBFGS | None,
        earlier_progress: float = 0,
    ) -> None:
        self.pairs = pairs
        self.objective, self.point, self.observer = objective, start, observer
        self.tolerances = Tolerances(objective.noise, start, earlier_progress)
        self.tests = ConvergenceTests(objective, self.tolerances, criteria.gtol, criteria.ftol)
        self.maxiter, self.maxls = criteria.maxiter, criteria.maxls
        self.mismatch, self.kink_evidence = Mismatch(), KinkEvidence()
        self.nit = self.rejections = 0  # the latter in a row
        self.lowest = start.f
        # Steps and trials without progress, since f and the optimality were these.
        self.idle, self.trials, self.idle_f, self.idle_optimality = 0, 0, start.f, 0.0
        self.undefined_at: float = -INFINITY  # when a trial was last not finite, or a stand-in

    def resume(self, point: Point) -> None:
        """Go on from this point, and forget the signs of trouble so far."""
        self.point, self.mismatch = point, Mismatch()
        self.idle = self.trials = self.rejections = 0

    def trial(self, x: Array, gradient_anyway: bint, model: Model | None = None) -> Asking[Trial]:
        """Evaluate f at x, and the gradient if f has not risen or it is wanted anyway.

        The secant is measured as the `model` needs it.
        """
        point, objective = self.point, self.objective
        f: float = yield Value.at(x)
        self.trials += 1
        change = f - point.f
        if not isfinite(change):
            if objective.differences is not None:
                objective.differences.note_undefined(x)
            return Trial(x, INFINITY, 0)
        # A differenced gradient is too dear to take at a point that will be rejected.
        gradient_anyway &= objective.differences is None
        if not gradient_anyway and change > objective.noise.resolution(point):
            slope = point.slope_to(x)
            if self.shows_bend(change):
                self.note_bend(x, 2 * (change - slope))
            return new_trial(x, change, slope)
        end: Point
        if objective.differences is None:  # `objective.point`, without the cost of a generator
            end = objective.new_point(x, f, (yield Gradient.at(x)))
        else:
            end = yield from objective.point(x, f)
        if not end.finite:
            return Trial(x, INFINITY, 0)
        secant: Secant = Secant(point, end) if model is None else model.secant(point, end)
        self.note(secant)
        return new_trial(x, self.change(secant), secant.slope, secant)

    def note(self, secant: Secant) -> None:
        """Take in a step that has been measured, whether or not it will be accepted."""
        objective, point = self.objective, secant.point
        if objective.exact and secant.rise:
            objective.noise.observe(secant.trial.f, secant.slope)
        self.kink_evidence.note(objective, secant, self.tolerances)
        if self.shows_bend(secant.rise):
            self.note_bend(secant.trial.x, secant.curvature)
        if objective.exact and is_inconsistent(secant, objective.noise.resolution(point)):
            self.note_noise(secant)

    def shows_bend(self, change: float) -> bool:
        """Whether a step is close to the end, and the progress so small that the bend matters."""
        scale = max(abs(self.point.f), 1)
        return abs(change) <= SLIGHT_CHANGE * scale and self.tolerances.progress(self.point) < scale

    def note_bend(self, x: Array, curvature: float) -> None:
        objective, point = self.objective, self.point
        if curvature > (0 if objective.exact else objective.noise.resolution(point)):
            length = point.relative_distance(objective.box, objective.typical, x)
            self.tolerances.note_bend(curvature / length / length)

    def note_noise(self, secant: Secant) -> None:
        """No convex f fits this step. If little is at stake, its cause need not be known."""
        noise = abs(secant.rise - secant.estimate) / 2
        is_harmless = max(hidden_gain(secant), self.mismatch.hidden_gain) <= self.harmless()
        if self.kink_evidence.is_notable(secant.point):
            return
        if not self.tests.is_short(secant.point, self.harmless()):
            return  # as at a kink, where a sharp bend makes the hidden gain seem small
        if is_harmless and noise <= LOUDEST * self.tolerances.extent(secant.point):
            self.objective.noise.record(noise, secant.point)

    def change(self, secant: Secant) -> float:
        """The change in f. Where f cannot resolve it, the slopes at both ends can."""
        resolution = self.objective.noise.resolution(secant.point)
        if abs(secant.rise) > resolution or abs(secant.estimate) > resolution:
            return secant.rise
        # The ceiling keeps a wrong gradient from creeping uphill.
        ceiling = min(self.lowest + resolution, self.tolerances.start_f)
        return secant.estimate if secant.trial.f <= ceiling else secant.rise

    def accept(self, secant: Secant, change: float, cut_short: bint) -> Trigger | None:
        resolution = self.objective.noise.resolution(secant.point)
        self.point = secant.trial
        self.lowest = min(self.lowest, self.point.f)
        self.mismatch.accepted(secant, max(resolution, self.tests.by_ftol(self.point)))
        if self.objective.differences is not None:
            self.objective.differences.depth = self.tolerances.depth(self.point)
        if abs(secant.misfit(change)) > FAR_MISFIT and self.is_far(change) and self.pairs:
            self.pairs.fresh = 0
        trigger = self.tests.after_step(secant, -change, cut_short)
        self.count(self.point)
        if trigger is None and self.has_stalled(resolution):
            return Trigger.STALL
        if trigger is None and self.kink_evidence.is_alarming(self.point):
            return Trigger.KINKED_STEPS
        if trigger is None and hints_at_noise(self.objective, secant, resolution):
            return Trigger.ROUGH_STEP
        return trigger or self.limit()

    def reject(self, trial: Trial, whole: bint = False) -> Trigger | None:
        """A trial is `whole` if it is the model's own minimiser."""
        point = self.point
        if whole and not self.rejections:
            trigger = self.tests.after_rejection(point, trial.change, trial.slope)
            if trigger is not None:
                return trigger
        extent, resolution = self.tolerances.extent(point), self.objective.noise.resolution(point)
        self.rejections += 1
        futile = False
        if is_stand_in(trial.change, max(extent, -trial.slope)):
            self.undefined_at = self.nit
        else:
            futile = self.mismatch.rejected(trial.x, trial.change, trial.slope, resolution, extent)
        if self.rejections < self.maxls:
            return Trigger.MISMATCH if futile else None
        # Rejections at the floor of f are not the limit's fault.
        if max(trial.change, -trial.slope) <= self.tolerances.f_tolerance(point):
            return Trigger.STALL
        return Trigger.MAXLS

    def count(self, point: Point) -> None:
        """Count an iteration that has reached this point."""
        self.nit += 1
        self.rejections = 0
        if self.observer is not None:
            self.observer(point, self.nit)

    def limit(self) -> Trigger | None:
        return Trigger.MAXITER if self.nit >= self.maxiter else None

    def has_stalled(self, resolution: float) -> bool:
        point = self.point
        least = self.least_progress() if self.recently_undefined() else resolution
        if point.f < self.idle_f - least or point.optimality < 0.9 * self.idle_optimality:
            self.idle = self.trials = 0
            self.idle_f, self.idle_optimality = point.f, point.optimality
            return False
        self.idle += 1
        if self.objective.exact:
            return max(self.idle, self.trials) > PATIENCE + self.nit // 10
        return self.idle > PATIENCE_WITH_DIFFERENCES

    def is_far(self, change: float) -> bool:
        return -change > FAR_GAIN * self.tolerances.f_tolerance(self.point)

    def harmless(self) -> float:
        """The gain that a wrong gradient may hide."""
        return max(self.tolerances.harmless(self.point), self.tests.by_ftol(self.point))

    def recently_undefined(self) -> bool:
        return self.nit - self.undefined_at <= UNDEFINED_MEMORY

    def least_progress(self) -> float:
        """The least fall in f that is worth going on for."""
        tolerance = self.tolerances.f_tolerance(self.point)
        return tolerance * (CREEPING if self.recently_undefined() else 1)

    # The conditions under which the checks of `table.py` apply.

    def has_mismatch(self) -> bool:
        slight = HIDDEN_GAIN * self.tolerances.f_tolerance(self.point)
        allowed = self.harmless() if self.objective.exact else self.tests.by_ftol(self.point)
        return self.mismatch.hidden_gain > max(slight, allowed)

    def suspects_noise(self) -> bool:
        return not self.objective.exact and self.suspects_kink()

    def suspects_kink(self) -> bool:
        return self.has_mismatch() or self.kink_evidence.is_notable(self.point)

    def may_be_on_kink(self) -> bool:
        """A very long gradient at the end, after signs of a kink, or from central differences,
        which round a kink off and so leave no signs.
        """
        differences = self.objective.differences
        has_signs = self.kink_evidence.was_notable() or (differences and differences.central)
        return bool(has_signs) and self.has_very_long_gradient() and not self.recently_undefined()

    def has_very_long_gradient(self) -> bool:
        tolerance = VERY_LONG * self.tolerances.f_tolerance(self.point)
        return not self.tests.is_short(self.point, tolerance)

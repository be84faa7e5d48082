"""The current point of a run.

A method tells the monitor of each trial, and stops iterating when it is given a Trigger.
"""

import cython
import numpy as np
from cython import bint
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Box, Model, Point, Secant
from astral_scipy._requests import Gradient, Value
from astral_scipy._status import Criteria, Trigger
from astral_scipy._termination.convergence import ConvergenceTests
from astral_scipy._termination.evidence import KinkEvidence, Mismatch
from astral_scipy._termination.tolerances import SUSPICIOUS, X_ROUNDING, Tolerances
from astral_scipy._types import Array, Asking, Function

if not cython.compiled:
    from astral_scipy._derivatives.noise import is_stand_in

# Steps that f cannot resolve go on while the gradient improves by a tenth within this many
# of them, plus a tenth of all steps so far. Differenced gradients see no further than f.
PATIENCE, PATIENCE_WITH_DIFFERENCES = 20, 2
UNDEFINED_MEMORY = 3  # steps for which a run counts as being close to where f is undefined
HIDDEN_GAIN = 10.0  # tolerances: a mismatch that hides less is not worth diagnosing
CREEPING = 1e5  # tolerances: close to where f is undefined, less than this is no progress


class Trial:
    """A point that was tried.

    `change` is that in f, and inf if f or its gradient is not finite. `slope` is the change
    that the gradient predicted. There is no `secant` if the gradient was not taken.
    """

    def __init__(self, x: Array, change: float, slope: float, secant: Secant | None = None) -> None:
        self.x, self.change, self.slope, self.secant = x, change, slope, secant


class Monitor:
    """`observer(point, nit)`, unless it is None, is told of each iteration."""

    def __init__(
        self,
        objective: Objective,
        start: Point,
        criteria: Criteria,
        observer: Function | None,
        earlier_progress: float = 0,
    ) -> None:
        self.objective, self.point, self.observer = objective, start, observer
        self.tolerances = Tolerances(objective.noise, start, earlier_progress)
        self.tests = ConvergenceTests(objective, self.tolerances, criteria.gtol, criteria.ftol)
        self.maxiter, self.maxls = criteria.maxiter, criteria.maxls
        self.mismatch, self.kink_evidence = Mismatch(), KinkEvidence()
        self.nit = self.rejections = 0  # the latter in a row
        self.lowest = start.f
        # Steps without progress, since f and the optimality were these.
        self.idle, self.idle_f, self.idle_optimality = 0, start.f, 0.0
        self.undefined_at: float = -INFINITY  # when a trial was last not finite, or a stand-in
        self.x_rounding = X_ROUNDING

    def resume(self, point: Point) -> None:
        """Go on from this point, and forget the signs of trouble so far."""
        self.point, self.mismatch = point, Mismatch()
        self.idle = self.rejections = 0

    def trial(self, x: Array, gradient_anyway: bint, model: Model | None = None) -> Asking[Trial]:
        """Evaluate f at x, and the gradient if f has not risen or it is wanted anyway.

        The secant is measured as the `model` needs it.
        """
        point, objective = self.point, self.objective
        f: float = yield Value.at(x)
        change = f - point.f
        if not isfinite(change):
            return Trial(x, INFINITY, 0)
        # A differenced gradient is too dear to take at a point that will be rejected.
        gradient_anyway &= objective.differences is None
        if not gradient_anyway and change > objective.noise.resolution(point):
            return Trial(x, change, point.slope_to(x))
        end: Point
        if objective.differences is None:  # `objective.point`, without the cost of a generator
            end = objective.new_point(x, f, (yield Gradient.at(x)))
        else:
            end = yield from objective.point(x, f)
        if not end.finite:
            return Trial(x, INFINITY, 0)
        secant: Secant = Secant(point, end) if model is None else model.secant(point, end)
        self.note(secant)
        return Trial(x, self.change(secant), secant.slope, secant)

    def note(self, secant: Secant) -> None:
        """Take in a step that has been measured, whether or not it will be accepted."""
        self.kink_evidence.note(self.objective, secant, self.tolerances)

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
        self.mismatch.accepted(secant, resolution)
        trigger = self.tests.after_step(secant, -change, cut_short, resolution)
        self.count(self.point)
        if trigger is None and self.has_stalled(resolution):
            return Trigger.STALL
        if trigger is None and self.kink_evidence.is_alarming(self.point):
            return Trigger.KINKED_STEPS
        return trigger or self.limit()

    def reject(self, trial: Trial, whole: bint = False) -> Trigger | None:
        """A trial is `whole` if it is the model's own minimiser."""
        point, first = self.point, not self.rejections
        trigger = self.tests.after_rejection(point, trial.change, trial.slope, whole and first)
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

    def is_round_off(self, x: Array, length: float, box: Box) -> bool:
        """Whether, by the default tests, a move to x of this scaled length is too small to try."""
        point = self.point
        if not self.tests.by_default:
            return False
        if length * box.scales.entries[0] > self.x_rounding * point.size:
            return False
        return bool(np.all(np.abs(x - point.x) <= X_ROUNDING * self.objective.magnitudes(point)))

    def has_stalled(self, resolution: float) -> bool:
        point = self.point
        least = self.least_progress() if self.recently_undefined() else resolution
        if point.f < self.idle_f - least or point.optimality < 0.9 * self.idle_optimality:
            self.idle, self.idle_f, self.idle_optimality = 0, point.f, point.optimality
            return False
        self.idle += 1
        if self.objective.exact:
            return self.idle > PATIENCE + self.nit // 10
        return self.idle > PATIENCE_WITH_DIFFERENCES

    def probe_tolerance(self) -> float:
        return max(self.tolerances.f_tolerance(self.point), self.tolerances.zero(self.point))

    def recently_undefined(self) -> bool:
        return self.nit - self.undefined_at <= UNDEFINED_MEMORY

    def least_progress(self) -> float:
        """The least fall in f that is worth going on for."""
        tolerance = self.tolerances.f_tolerance(self.point)
        return tolerance * (CREEPING if self.recently_undefined() else 1)

    # The conditions under which the checks of `table.py` apply.

    def has_mismatch(self) -> bool:
        return self.mismatch.hidden_gain > HIDDEN_GAIN * self.tolerances.f_tolerance(self.point)

    def suspects_kink(self) -> bool:
        return self.has_mismatch() or self.kink_evidence.is_notable(self.point)

    def has_long_gradient(self) -> bool:
        return not self.tests.is_short(self.point, self.tolerances.f_tolerance(self.point))

    def may_gain(self) -> bool:
        """Whether the curvatures seen so far leave any variable room for a gain."""
        notable = SUSPICIOUS * self.probe_tolerance()
        return bool(self.tests.curvatures_so_far().exceed(self.point, notable))

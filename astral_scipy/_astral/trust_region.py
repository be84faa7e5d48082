"""The ASTRAL iteration (Xu and Burke, section 2)."""

from typing import Any

from cython import bint
from cython.cimports.libc.math import INFINITY, NAN, isfinite, isnan

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Box, Model, Point, Secant
from astral_scipy._radius import AT_RADIUS, FractionToBoundary, Radius
from astral_scipy._run.monitor import Monitor, Trial
from astral_scipy._run.start import Scaling
from astral_scipy._status import Trigger
from astral_scipy._types import Array, Asking, Function

ACCEPTABLE = 1e-5  # This is the paper's least ratio of actual to predicted change.
CURVED = 0.05  # A smaller misfit to a quadratic shows a straight valley, which needs no correction.
SLIGHT = 0.3  # If the floor is further than this fraction of the step, the step itself was wrong.


class TrustRegion:
    """`preparation(monitor, box)`, unless it is None, is a generator that runs before each
    step. It may return a Secant, which is then taken as the step.

    A model may have the generator `choose_trial(x, length, predicted)`, which tries several steps
    at once, and returns the same three for any that should take the place of this one.

    A `warm_radius` says that the model comes from an earlier run, and is to be kept.
    """

    def __init__(
        self, model: Any, radius: Radius, preparation: Function | None, warm_radius: float = NAN
    ) -> None:
        self.model: Model = model
        self.radius, self.pairs = radius, model.matrix
        self.to_boundary = FractionToBoundary(model.adaptive and isnan(warm_radius))
        self.preparation, self.warm_radius = preparation, warm_radius
        self.choose_trial = getattr(model, "choose_trial", None)

    def restart(self, point: Point, scaling: Scaling, afresh: bint) -> None:
        """With a new model, the next trial is a scaled gradient-projection step."""
        self.box: Box = scaling.box
        self.radius.reset(scaling)
        if afresh and isnan(self.warm_radius):
            self.model.reset(self.box, scaling.first_curvature(point))
        if 0 < self.warm_radius < INFINITY:
            self.radius.value = self.warm_radius
        self.warm_radius = NAN

    def follow(self, secant: Secant, scaling: Scaling) -> None:
        """Learn a step that the model did not foresee, and give the next ones room."""
        if not secant.curvature > 0:
            return self.restart(secant.trial, scaling, True)
        self.model.learn(secant, secant.actual_change, secant.slope, True)
        self.radius.reset(scaling)
        return None

    def reach(self) -> float:
        """The trust region's largest half-width in the units of x; inf before it has one."""
        reach: float = (
            INFINITY if self.box is None else self.radius.value * self.box.largest_scale()
        )
        return reach

    def iterate(self, monitor: Monitor) -> Asking[Trigger]:
        """Take steps until the monitor has a Trigger, and return that."""
        model, trigger = self.model, None
        at_radius: float = AT_RADIUS
        length: float
        predicted: float
        while trigger is None:
            # Step 1: the gradient-projection restart, or whatever else precedes a step.
            if self.preparation is not None:
                secant: Secant | None = yield from self.preparation(monitor, self.box)
                if secant is not None:
                    model.learn(secant, secant.actual_change, secant.slope, True)
                    trigger = monitor.accept(secant, secant.actual_change, True)
                    del secant
                    if trigger is not None:
                        break

            # Step 2: minimise the model over the free variables, within the box and the radius.
            fraction: float = self.to_boundary.fraction
            x, length, predicted = model.step(
                self.box, monitor.state.point, self.radius.value, fraction
            )
            cut_short: bint = length >= at_radius * self.radius.value or fraction < 1
            if not (0 < length < INFINITY and -INFINITY < predicted < 0):
                return Trigger.STALL
            if self.to_boundary.holds_back(self.box, monitor.state.point, x):
                continue
            if monitor.tests.predicts_convergence(x, predicted, model.is_newton, cut_short):
                return Trigger.SMALL_GAIN
            if self.choose_trial is not None:
                other = yield from self.choose_trial(x, length, predicted)
                if other is not None:
                    (x, length, predicted), cut_short = other, True
            trial: Trial = yield from monitor.trial(x, model.adaptive, model)
            if model.adaptive and self.to_boundary.is_on_pole(self.box, monitor.state.point, trial):
                trial.change, trial.secant = INFINITY, None

            # Steps 3 and 4: update the model, the radius and the point.
            if trial.secant is not None and is_acceptable(trial, predicted):
                self.learn(monitor.objective, trial, length, predicted)
                trigger = monitor.accept(trial.secant, trial.change, cut_short)
            else:
                trigger = yield from self.recover(monitor, trial, length, predicted, cut_short)
            trial.secant = None  # A large problem needs the storage again.
            del trial, x
        return trigger

    def learn(self, objective: Objective, trial: Trial, length: float, predicted: float) -> None:
        assert trial.secant is not None
        if objective.differences is None or objective.differences.resolves(trial.secant):
            self.model.learn(trial.secant, trial.change, predicted, True)
        self.radius.accepted(length, trial.change / predicted)
        self.to_boundary.accepted()

    def recover(
        self, monitor: Monitor, trial: Trial, length: float, predicted: float, cut_short: bint
    ) -> Asking[Trigger | None]:
        """After a poor trial, try the valley's floor; failing that, shorten the next step."""
        model = self.model
        if trial.secant is not None and model.adaptive:
            x = self.valley_floor(trial, length, predicted)
            floor: Trial | None = None if x is None else (yield from monitor.trial(x, False))
            if floor is not None and floor.secant is not None and is_acceptable(floor, predicted):
                self.learn(monitor.objective, floor, length, predicted)
                # The way down the side shows where the valley's stiff direction has turned to.
                down = model.secant(trial.secant.trial, floor.secant.trial)
                model.learn(down, floor.change - trial.change, predicted - trial.change, True)
                return monitor.accept(floor.secant, floor.change, True)
            model.learn(trial.secant, trial.change, predicted, False)
        if not (model.adaptive and self.to_boundary.explains(self.box, monitor.state.point, trial)):
            self.radius.rejected(length, trial)
        return monitor.reject(trial, not cut_short)

    def valley_floor(self, side: Trial, length: float, predicted: float) -> Array | None:
        """The point down the side of a curved valley from a rejected trial, if it is close.

        The change in the gradient points up the side. A parabola with that slope, whose lowest
        value is the one that the model predicted, says how far away the floor is.
        """
        slope: float
        distance: float
        secant = side.secant
        if secant is None or not (secant.curvature > 0 and secant.misfit(side.change) > CURVED):
            return None
        uphill, slope = self.model.uphill(secant)
        multiple = -2 * (side.change - predicted) / slope
        if not isfinite(multiple):
            return None
        x, distance = self.box.move(secant.trial, uphill, multiple)
        return x if 0 < distance < SLIGHT * length else None


def is_acceptable(trial: Trial, predicted: float) -> bool:
    return trial.change < ACCEPTABLE * predicted

"""The ASTRAL iteration (Xu and Burke, section 2)."""

import math

from astral_scipy._astral.approach import Approach
from astral_scipy._astral.model import AT_RADIUS, Model
from astral_scipy._astral.radius import ACCEPTABLE, Radius
from astral_scipy._astral.restart import GradientProjection
from astral_scipy._astral.valley import back_to_floor
from astral_scipy._core.run import Run, Trial
from astral_scipy._core.status import Status
from astral_scipy._core.stopping import Claim, Trouble
from astral_scipy._kernels import Secant


class TrustRegion:
    def __init__(
        self, model: Model, radius: Radius, projection: GradientProjection | None = None
    ) -> None:
        self._model, self._radius, self._projection = model, radius, projection
        self._approach = Approach()
        self.warm_radius: float | None = None  # set if the model comes from an earlier run

    def restart(self, run: Run, afresh: bool) -> None:
        """With a new model, the next trial is a scaled gradient-projection step."""
        self._radius.reset(run)
        if self.warm_radius is not None:
            self._radius.value, self.warm_radius = self.warm_radius, None
        elif afresh:
            self._model.reset(run.box, run.first_curvature())

    def iterate(self, run: Run) -> Claim:
        model, radius, approach = self._model, self._radius, self._approach

        # Step 1: the gradient-projection restart.
        if self._projection and (secant := self._projection.attempt(run)):
            model.learn(secant, secant.rise, secant.slope, accepted=True)
            return run.accept(secant, secant.rise, cut_short=True)

        # Step 2: minimise the model over the free variables, within the box and the radius.
        x, length, predicted = model.step(run.box, run.point, radius.value, approach.fraction)
        if not (0 < length < math.inf and -math.inf < predicted < 0):
            return Trouble.STUCK
        cut_short = length >= AT_RADIUS * radius.value or approach.fraction < 1
        if run.is_round_off(x, length):
            return Trouble.STUCK if cut_short else Status.SETTLED
        trial = run.trial(x, model.learns_from_rejections, model.secant)

        # Steps 3 and 4: update the model, the radius and the point.
        if trial.secant and trial.change < ACCEPTABLE * predicted:
            self._advance(run, trial.secant, trial.change, length, predicted)
            return run.accept(trial.secant, trial.change, cut_short)
        if trial.secant and model.learns_from_rejections:
            floor = back_to_floor(run, trial, length, predicted, model.diagonal)
            if floor and floor.secant and floor.change < ACCEPTABLE * predicted:
                self._advance(run, floor.secant, floor.change, length, predicted)
                self._learn_across(trial, floor, predicted)
                return run.accept(floor.secant, floor.change, cut_short=True)
            model.learn(trial.secant, trial.change, predicted, accepted=False)
        if trial.change < math.inf or not approach.takes_blame(run.box, run.point, trial):
            radius.rejected(length, trial)
        return run.reject(trial)

    def _advance(
        self, run: Run, secant: Secant, change: float, length: float, predicted: float
    ) -> None:
        if run.objective.informs(secant):
            self._model.learn(secant, change, predicted, accepted=True)
        self._radius.accepted(length, change / predicted)
        self._approach.accepted()

    def _learn_across(self, side: Trial, floor: Trial, predicted: float) -> None:
        """The way down the side shows where the valley's stiff direction has turned to."""
        assert side.secant and floor.secant
        across = self._model.secant(side.secant.trial, floor.secant.trial)
        self._model.learn(across, floor.change - side.change, predicted - side.change, True)

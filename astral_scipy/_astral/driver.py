"""The ASTRAL iteration (Xu and Burke, section 2)."""

import math

from astral_scipy._astral.approach import Approach
from astral_scipy._astral.model import Model
from astral_scipy._astral.radius import ACCEPTABLE, Radius
from astral_scipy._astral.restart import GradientProjection
from astral_scipy._core.run import Run
from astral_scipy._core.stopping import Claim, Trouble

AT_RADIUS = 0.99  # a step this close to the radius was cut by it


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
            self._model.reset(run.box, run.point, run.first_curvature())

    def iterate(self, run: Run) -> Claim:
        model, radius, approach = self._model, self._radius, self._approach

        # Step 1: the gradient-projection restart.
        if self._projection and (secant := self._projection.attempt(run)):
            change = secant.trial.f - secant.point.f
            model.learn(secant, change, secant.slope, accepted=True)
            return run.accept(secant, change, cut_short=True)

        # Step 2: minimise the model over the free variables, within the box and the radius.
        x, length, predicted = model.step(run.box, run.point, radius.value, approach.fraction)
        if not (0 < length < math.inf and predicted < 0):
            return Trouble.STUCK
        trial = run.trial(x, gradient_anyway=model.learns_from_rejections)
        accepted = trial.change <= ACCEPTABLE * predicted and trial.change < 0

        # Steps 3 and 4: update the model, the radius and the point.
        if trial.secant is not None:
            model.learn(trial.secant, trial.change, predicted, accepted)
            if accepted:
                cut_short = length >= AT_RADIUS * radius.value or approach.fraction < 1
                radius.accepted(length, trial.change / predicted)
                approach.accepted()
                return run.accept(trial.secant, trial.change, cut_short)
        if trial.change < math.inf or not approach.takes_blame(run.box, run.point, trial):
            radius.rejected(length, trial)
        return run.reject(trial)

"""The LRH-B iteration."""

import math

from astral_scipy._core.run import Run
from astral_scipy._core.stopping import Claim, Trouble
from astral_scipy._kernels import Path, ReducedHessian, Secant
from astral_scipy._lrhb.rescaling import Rescaling
from astral_scipy._lrhb.search import Sample, quasi_wolfe_search

# Up to this many variables the basis soon spans the space, and sigma no longer matters.
FEW_VARIABLES = 6
LONG = 1e3  # a search that goes this far and is still steep has found no curvature to learn


class LineSearch:
    def __init__(self, n: int, memory: int) -> None:
        self.model = ReducedHessian(n, memory, n > min(FEW_VARIABLES, memory))
        self._claim: Claim = None
        self._rescaling = Rescaling(n)

    def restart(self, run: Run, afresh: bool) -> None:
        if afresh:
            self._reset(run, run.first_curvature())
        elif not run.objective.exact:  # the gradient has been refined, and may have left the span
            self._reset(run, self.model.sigma)

    def _reset(self, run: Run, sigma: float) -> None:
        self.model.reset(run.box, run.point, sigma)
        self._just_reset = True

    def iterate(self, run: Run) -> Claim:
        path = Path(run.box, run.point, self.model.aim(run.point))
        self._claim, step = None, None
        if -math.inf < path.slope < 0:
            step = quasi_wolfe_search(path, lambda alpha: self._sample(run, path, alpha), 1.0)
        if step is None or step.secant is None:
            if self._claim or self._just_reset:
                return self._claim or Trouble.STUCK
            self._reset(run, self.model.sigma)
            return None

        bent = step.alpha > path.first_kink
        sound = self.model.advance(step.secant, bent, step.secant.stretch(step.change, at_end=True))
        claim = run.accept(step.secant, step.change, cut_short=False)
        self._just_reset = False
        if (scale := self._rescaling.observe(step.secant, run.box.scale)) is not None:
            run.rescale(scale, float(abs((run.point.x - step.secant.point.x) / scale).max()))
            self._reset(run, 1.0)
        elif step.alpha > LONG and step.right < step.change / step.alpha / 2:
            self._reset(run, self.model.sigma / step.alpha)
        elif not sound:
            self._reset(run, self.model.sigma)
        return claim

    def _sample(self, run: Run, path: Path, alpha: float) -> Sample | None:
        if self._claim:
            return None
        x, length = path.at(alpha)
        if not 0 < length < math.inf or run.is_round_off(x, length):
            return None
        trial = run.trial(x, gradient_anyway=run.objective.combined)
        if trial.change >= 0 or trial.secant is None:
            self._claim = run.reject(trial)
        if trial.secant is None:
            return Sample(alpha, trial.change)
        secant: Secant = trial.secant
        return Sample(alpha, trial.change, *path.slopes(secant.trial, alpha), secant)

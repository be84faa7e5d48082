"""The LRH-B iteration."""

import math
from functools import partial

from astral_scipy._kernels.arithmetic import Box, Path, Point, ReducedHessian, Secant
from astral_scipy._lrhb.rescaling import Rescaling
from astral_scipy._lrhb.search import Sample, quasi_wolfe_search
from astral_scipy._run.monitor import Monitor
from astral_scipy._run.pairs import keep, recent_pairs
from astral_scipy._run.start import Scaling
from astral_scipy._status import Trigger
from astral_scipy._types import Asking

# Up to this many variables the basis soon spans the space, and sigma no longer matters.
FEW_VARIABLES = 6
# A search that goes this many steps along a direction, where f still falls steeply, has found no
# curvature to learn. The model then starts again, with a sigma that is as many times smaller.
LONG_SEARCH = 1e3


class LineSearch:
    def __init__(self, box: Box, memory: int, free_gradients: bool) -> None:
        """With `free_gradients`, the gradient is taken even at a trial that will be rejected."""
        self.model = ReducedHessian(box.n, memory, box.n > min(FEW_VARIABLES, memory))
        self.scaling = Scaling(box, 1.0)
        self.pairs = recent_pairs(box.n)
        self._free_gradients = free_gradients
        self._trigger: Trigger | None = None
        self._rescaling = Rescaling(box.n)

    def restart(self, point: Point, scaling: Scaling, afresh: bool) -> None:
        if afresh:
            # The first trial gets the whole size of x. The search would accept a shorter one,
            # and the steps would then take many iterations to grow.
            self.scaling, self._alpha = scaling, scaling.distance / scaling.length
            self._reset(
                point, scaling.first_curvature(point) * scaling.first_trial / scaling.length
            )
        elif point is not self._point:  # Its gradient may lie outside the model's basis.
            self._reset(point, self.model.sigma)

    def follow(self, secant: Secant, scaling: Scaling) -> None:
        keep(self.pairs, secant)
        self.restart(secant.trial, scaling, True)

    def _reset(self, point: Point, sigma: float) -> None:
        self.model.reset(self.scaling.box, point, sigma)
        self._point, self._just_reset = point, True

    def iterate(self, monitor: Monitor) -> Asking[Trigger | None]:
        box, start = self.scaling.box, monitor.state.point
        path = Path(box, start, self.model.aim(start))
        self._trigger, step, alpha, self._alpha = None, None, self._alpha, 1.0
        if -math.inf < path.slope < 0:
            step = yield from quasi_wolfe_search(path, partial(self._sample, monitor, path), alpha)
        if step is None or step.secant is None:
            if self._trigger or self._just_reset:
                return self._trigger or Trigger.STALL
            self._reset(start, self.model.sigma)
            return None

        bent, end = step.alpha > path.first_breakpoint, step.secant.trial
        sound = self.model.advance(step.secant, bent, step.secant.stretch(step.change, at_end=True))
        keep(self.pairs, step.secant)
        trigger = monitor.accept(step.secant, step.change, cut_short=False)
        self._point, self._just_reset = end, False
        if (scale := self._rescaling.observe(step.secant, box.scale)) is not None:
            length = float(abs((end.x - start.x) / scale).max())
            self.scaling = Scaling(box.rescaled(scale), length)
            self._reset(end, 1.0)
        elif step.alpha > LONG_SEARCH and step.right < step.change / step.alpha / 2:
            self._reset(end, self.model.sigma / step.alpha)
        elif not sound:
            self._reset(end, self.model.sigma)
        return trigger

    def _sample(self, monitor: Monitor, path: Path, alpha: float) -> Asking[Sample | None]:
        """Evaluate f at alpha on the path, or return None to end the search."""
        if self._trigger:
            return None
        x, length = path.at(alpha)
        if not 0 < length < math.inf:
            return None
        if alpha == 1 and monitor.tests.predicts_convergence(x, path.slope / 2, False):
            self._trigger = Trigger.SMALL_GAIN
            return None
        trial = yield from monitor.trial(x, self._free_gradients)
        if trial.change >= 0 or trial.secant is None:
            self._trigger = monitor.reject(trial, whole=alpha == 1)
        if trial.secant is None:
            return Sample(alpha, trial.change)
        return Sample(alpha, trial.change, *path.slopes(trial.secant.trial, alpha), trial.secant)

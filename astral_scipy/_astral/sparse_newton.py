"""Newton steps from a Hessian that is estimated from its pattern, `hess_sparsity`."""

from typing import Any

import numpy as np

from astral_scipy._astral.newton import Newton
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.sparse_hessian import SparseFit, secant_update
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._quiet import quietly
from astral_scipy._run.monitor import Monitor
from astral_scipy._types import Array, Asking, Step

DEAREST = 40  # gradients for an estimate; L-BFGS solves many problems in a few times that
FIRST_STEPS = 5  # of L-BFGS: the Hessian at a poor start says little about later ones
WRONG_PATTERN = 0.3  # the part of the differences that an estimate may leave unexplained
# An estimate is renewed once it misses the change in the gradient by this much, but not
# before it has served a step for each gradient that it cost. Secant updates bridge the gap.
STALE = 0.5
RETRY = 4  # the factor by which the wait grows after each estimate that fails


class _Estimate(Hessian):
    """A Hessian that stays as it is set."""

    def __init__(self) -> None:
        super().__init__(None, None, ())

    def move_to(self, x: Array) -> None:
        pass


class SparseNewton(Newton):
    def __init__(self, pattern: Any, n: int, memory: int, interior: bool) -> None:
        self._estimate, self._fit = _Estimate(), SparseFit(pattern, DEAREST)
        super().__init__(self._estimate, n, memory, interior, True)
        # Steps to go before the next estimate; negative if none is due.
        self._wait = max(FIRST_STEPS, self._fit.cost // 2) if self._fit.cost <= DEAREST else -1
        self._patience, self._age = self._fit.cost, 0

    def prepare(self, monitor: Monitor, box: Box) -> Asking[None]:
        """Before each step: estimate the Hessian, if that is due."""
        if self._wait != 0 or self._paused_for > 1:  # a pause of Newton steps needs none
            return
        found = yield from self._fit.estimate(monitor.objective, monitor.state.point)
        if found is not None and found[1] <= WRONG_PATTERN:
            self._estimate.matrix, self._wait = found[0], -1
            self._age = 0
        else:
            self._patience *= RETRY
            self._estimate.matrix, self._wait = None, self._patience

    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        if self._estimate.matrix is not None:
            return super().step(box, point, radius, approach)
        self.is_newton = False
        return QuasiNewton.step(self, box, point, radius, approach)

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        if self._wait > 0:
            self._wait -= 1
        if self._estimate.matrix is None:
            return
        self._age += 1
        if self._wait < 0 and self._miss(secant) > STALE:
            self._wait = max(self._fit.cost - self._age, 0)
        if accepted:
            self._estimate.matrix = secant_update(self._estimate.matrix, secant)

    @quietly
    def _miss(self, secant: Secant) -> float:
        """On the free variables, beside the gradient that the step set out to remove."""
        start, end = secant.point, secant.trial
        error = (end.g - start.g - self._estimate.matrix @ (end.x - start.x)) * end.free
        return float(np.linalg.norm(error) / np.linalg.norm(start.g * start.free))

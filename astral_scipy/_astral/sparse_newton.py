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

# An estimate may cost this many gradients. L-BFGS solves many problems in a few times as many.
MAX_GRADIENTS = 40
# L-BFGS takes this many steps first, since the Hessian at a poor start says little about later
# ones.
FIRST_STEPS = 5
# An estimate is refused if it leaves more than this fraction of the differences unexplained.
WRONG_PATTERN = 0.3
# An estimate is renewed once `_secant_error` exceeds this, but not before it has served one step
# for each gradient that it cost. Secant updates keep it in use until then.
STALE = 0.5
# After each estimate that fails, the wait for the next grows by this factor.
RETRY = 4


class _Estimate(Hessian):
    """A Hessian that stays as it is set."""

    def __init__(self) -> None:
        super().__init__(None, None, ())

    def move_to(self, x: Array) -> None:
        pass


class SparseNewton(Newton):
    def __init__(self, pattern: Any, n: int, memory: int, interior: bool) -> None:
        self._estimate, self._fit = _Estimate(), SparseFit(pattern, MAX_GRADIENTS)
        super().__init__(self._estimate, n, memory, interior, True)
        # This counts the steps before the next estimate. It is negative if none is due.
        self._wait = (
            max(FIRST_STEPS, self._fit.cost // 2) if self._fit.cost <= MAX_GRADIENTS else -1
        )
        self._retry_after, self._age = self._fit.cost, 0

    def prepare(self, monitor: Monitor, box: Box) -> Asking[None]:
        """Estimate the Hessian before a step, if that is due."""
        if self._wait != 0 or self._paused_for > 1:  # During a pause, none is needed.
            return
        found = yield from self._fit.estimate(monitor.objective, monitor.state.point)
        if found is not None and found[1] <= WRONG_PATTERN:
            self._estimate.matrix, self._wait = found[0], -1
            self._age = 0
        else:
            self._retry_after *= RETRY
            self._estimate.matrix, self._wait = None, self._retry_after

    def step(self, box: Box, point: Point, radius: float, fraction: float) -> Step:
        if self._estimate.matrix is not None:
            return super().step(box, point, radius, fraction)
        self.is_newton = False
        return QuasiNewton.step(self, box, point, radius, fraction)

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        if self._wait > 0:
            self._wait -= 1
        if self._estimate.matrix is None:
            return
        self._age += 1
        if self._wait < 0 and self._secant_error(secant) > STALE:
            self._wait = max(self._fit.cost - self._age, 0)
        if accepted:
            self._estimate.matrix = secant_update(self._estimate.matrix, secant)

    @quietly
    def _secant_error(self, secant: Secant) -> float:
        """Return |y - H s| / |g| on the free variables, where g is the gradient before the step."""
        start, end = secant.point, secant.trial
        error = (end.g - start.g - self._estimate.matrix @ (end.x - start.x)) * end.free
        return float(np.linalg.norm(error) / np.linalg.norm(start.g * start.free))

"""The model made from the user's Hessian, with L-BFGS beside it for when that fails."""

import numpy as np

from astral_scipy._astral.factor import Factoriser
from astral_scipy._astral.newton_step import NewtonSubproblem
from astral_scipy._derivatives.conjugate_gradients import Budget, Forcing
from astral_scipy._derivatives.hessian import Hessian, Misfits, NonFiniteHessian
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._quiet import quietly
from astral_scipy._radius import AT_RADIUS
from astral_scipy._types import Array, Step

# L-BFGS takes the next PAUSE steps if the Hessian does not fit f, if it uses up its budget of
# products, or if the radius has cut CUT_STEPS of its steps in a row. In the last case it is
# indefinite or singular, and a positive definite model often finds a straighter way.
PAUSE = CUT_STEPS = 20
# An entry of the Hessian's diagonal counts as zero below this fraction of L-BFGS's entry.
NEGLIGIBLE = 1e-30
# Negative curvature needs a finite region, so the radius is at most this multiple of the size of x.
MAX_RADIUS = 1e12


class Newton(QuasiNewton):
    """`is_newton` says whether the latest step came from the Hessian, and not from L-BFGS."""

    def __init__(self, hessian: Hessian, n: int, memory: int, interior: bool, adaptive: bool):
        super().__init__(n, memory, interior, adaptive)
        # The learnt diagonal is the preconditioner. Newton steps leave the span of the gradients
        # anyway, so a scalar one has no advantage.
        if adaptive:
            self.matrix.diagonal.use_learnt()
        self._hessian = hessian
        self._factored: tuple[object, Factoriser | None] = None, None
        self._forcing, self._budget = Forcing(), Budget(n)
        self._misfits, self._cut_steps, self._paused_for = Misfits(), 0, 0
        self.is_newton = self._has_stepped = False

    def reset(self, box: Box, curvature: float) -> None:
        super().reset(box, curvature)
        # A reset after a step means that the Hessian's steps have ended short of a minimum.
        if self._has_stepped:
            self._paused_for = PAUSE

    def step(self, box: Box, point: Point, radius: float, fraction: float) -> Step:
        self._paused_for, self._has_stepped = max(self._paused_for - 1, 0), True
        self.is_newton = not self._paused_for
        if self.is_newton:
            try:
                x, length, predicted = self._newton_step(box, point, radius, fraction)
                if length > 0 and -np.inf < predicted < 0:
                    self._cut_steps = self._cut_steps + 1 if length >= AT_RADIUS * radius else 0
                    return x, length, predicted
            except NonFiniteHessian:
                pass
            self.is_newton = False
        return super().step(box, point, radius, fraction)

    @quietly
    def _newton_step(self, box: Box, point: Point, radius: float, fraction: float) -> Step:
        self._hessian.move_to(point.x)
        radius = min(radius, MAX_RADIUS * max(point.size, 1.0) / box.largest_scale())
        matrix = self._hessian.matrix
        if matrix is not self._factored[0]:
            self._factored = matrix, None if matrix is None else Factoriser(matrix)

        # The Hessian knows how a binding variable responds to the others, so it may move.
        half_widths = radius * box.scale
        low = np.maximum(fraction * (box.lower - point.x), -half_widths)
        high = np.minimum(fraction * (box.upper - point.x), half_widths)
        weights = self._weights()
        subproblem = NewtonSubproblem(
            self._hessian, self._factored[1], point.g, low, high, half_widths, weights
        )
        subproblem.solve(self._forcing(point), self._budget.products)
        if self._budget.ran_out(subproblem.products):
            self._paused_for = PAUSE
        return *box.move(point, subproblem.z), subproblem.value

    def _weights(self) -> Array:
        """Return the preconditioner: 1 over the Hessian's diagonal, or else over the learnt one."""
        learnt = self.matrix.diagonal.entries()
        if self._hessian.matrix is None:
            return 1 / learnt
        known = np.abs(self._hessian.matrix.diagonal())
        return 1 / np.where(known > NEGLIGIBLE * learnt, known, learnt)

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        if not (self.is_newton and accepted):
            return
        if (
            self._misfits.persist(secant, 2 * (predicted - secant.slope))
            or self._cut_steps >= CUT_STEPS
        ):
            self._paused_for, self._cut_steps = PAUSE, 0

"""The L-BFGS model, and which trials it learns from."""

from astral_scipy._astral.model import Step
from astral_scipy._astral.subproblem import Subproblem
from astral_scipy._core.curvature import misfit, stretch
from astral_scipy._kernels import Box, CompactBFGS, Point, Secant

POSITIVE = 1e-14  # of |s|'|y|: less curvature than this is round-off
# A step without positive curvature was too short. Only skipping it would leave the next
# ones as short, so the whole model is softened.
SOFTENING = 0.25
# A trial that rises this many times more than it should have fallen is too far away to
# say much about f here, unless f is quadratic all the way to it.
WILD, QUADRATIC = 30.0, 1e-3


def default_memory(n: int) -> int:
    """More pairs save evaluations; these are the most whose arithmetic stays cheap."""
    return MS if n <= 200 else MM if n < 10_000 else 10
MS=30; MM=16

class QuasiNewton:
    """With `adaptive` off this is the paper's model: plain pairs, and a scalar diagonal."""

    def __init__(self, n: int, memory: int, always_interior: bool, adaptive: bool = True) -> None:
        self.matrix = CompactBFGS(n, memory, adaptive)
        self._subproblem = Subproblem(self.matrix, always_interior)
        self._adaptive = self.learns_from_rejections = adaptive

    def reset(self, box: Box, point: Point, curvature: float) -> None:
        self.matrix.reset(curvature / box.scale / box.scale, 1.0)

    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        return self._subproblem.solve(box, point, radius, approach)

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        positive = secant.curvature > POSITIVE * secant.magnitude
        if not self._adaptive:
            if positive and accepted:
                self.matrix.update(secant)
        elif not positive:
            if accepted:
                self.matrix.soften(SOFTENING)
        elif change <= -WILD * predicted or abs(misfit(secant, change)) < QUADRATIC:
            self.matrix.update(secant, stretch(secant, change, at_end=accepted))

"""The L-BFGS model, and which trials it learns from."""

from astral_scipy._astral.subproblem import Subproblem
from astral_scipy._kernels import Box, CompactBFGS, Secant

POSITIVE = 1e-14  # of |s|'|y|: less curvature than this is round-off
# A step without positive curvature was too short. Only skipping it would leave the next
# ones as short, so the whole model is softened.
SOFTENING = 0.25
# A trial that rises this many times more than it should have fallen is too far away to
# say much about f here, unless f is quadratic all the way to it.
WILD, QUADRATIC = 30.0, 1e-3
CHEAP_HISTORY = 12_000  # pairs times variables: about what a second-level cache holds


def default_memory(n: int) -> int:
    """More pairs save evaluations, up to about 30. Take as many as stay cheap, and at least 10."""
    return min(max(CHEAP_HISTORY // n, 10), 30)


class QuasiNewton:
    """With `adaptive` off this is the paper's model: plain pairs, and a scalar diagonal."""

    def __init__(self, n: int, memory: int, always_interior: bool, adaptive: bool = True) -> None:
        self.matrix = CompactBFGS(n, memory, adaptive)
        self.diagonal = self.matrix.shape
        self.step = Subproblem(self.matrix, always_interior).solve
        self.secant = self.matrix.secant
        self._adaptive = self.learns_from_rejections = adaptive

    def reset(self, box: Box, curvature: float) -> None:
        self.matrix.reset(box, curvature)

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        positive = secant.curvature > POSITIVE * secant.magnitude
        if not self._adaptive:
            if positive:
                self.matrix.update(secant)
        elif not positive:
            if accepted:
                self.matrix.soften(SOFTENING)
        elif change <= -WILD * predicted or abs(secant.misfit(change)) < QUADRATIC:
            self.matrix.update(secant, secant.stretch(change, accepted))

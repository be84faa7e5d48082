"""The box subproblem with the L-BFGS model: the cheap ways first, then the interior point."""

from astral_scipy._astral.model import Step
from astral_scipy._core.types import EPS
from astral_scipy._kernels import Box, BoxQP, CompactBFGS, InteriorPoint, Point, active_set_passes

PASSES = 3  # they can cycle, and more of them save no evaluations
# The passes have settled once clipping changes the step by this little, in the model's
# squared norm and relative to the decrease. At 1 the clipped step keeps half the decrease,
# which costs few evaluations; where a pass costs nothing, it may as well keep more.
SETTLED, SETTLED_IF_SMALL, SMALL = 1.0, 0.1, 200
EXACT = 1e-12


class Subproblem:
    def __init__(self, matrix: CompactBFGS, always_interior: bool) -> None:
        self._always_interior = always_interior
        self._qp = BoxQP(matrix)
        self._settled = SETTLED_IF_SMALL if matrix.n <= SMALL else SETTLED
        self.kernel: InteriorPoint | None = None  # made when first needed: it is eight vectors

    def solve(self, box: Box, point: Point, radius: float, approach: float = 1.0) -> Step:
        qp = self._qp
        qp.pose(box, point, radius, approach)
        if self._always_interior:
            active_set_passes(qp, 1, EXACT)  # the clipped direct step gives the kernel its scale
            self._solve_by_interior_point()
        elif not active_set_passes(qp, PASSES, self._settled) and not self._gains_enough(point):
            self._solve_by_interior_point()
        x, length = qp.trial()
        return x, length, qp.value

    def _gains_enough(self, point: Point) -> bool:
        """Whether the step does as well as the projected gradient step of the paper's Lemma 1."""
        slope, curvature = self._qp.along(self._qp.gradient_step())
        t = min(-slope / curvature, 1.0) if curvature > 0 else 1.0
        least = -t * slope - t * t * curvature / 2
        # A gradient that rounding x would explain is not worth an exact solve.
        return -self._measure() >= least or least <= EPS * point.sensitivity

    def _measure(self) -> float:
        slope, curvature = self._qp.along(self._qp.step)
        self._qp.value = slope + curvature / 2
        return self._qp.value

    def _solve_by_interior_point(self) -> None:
        self.kernel = self.kernel or InteriorPoint(self._qp)
        self.kernel.solve()
        self.kernel.snap()
        # A solve on the face that the kernel has identified makes the step exact.
        if not active_set_passes(self._qp, PASSES, EXACT, warm=True):
            self.kernel.snap()
            self._measure()

"""A way off a saddle point, for runs that have a Hessian."""

import math

import numpy as np

from astral_scipy._core.conjugate_gradients import ConjugateGradients
from astral_scipy._core.hessian import Hessian, NonFiniteHessian
from astral_scipy._core.objective import Objective
from astral_scipy._core.quiet import quietly
from astral_scipy._core.types import Array
from astral_scipy._kernels import Box, Point, Secant

PRODUCTS = 20  # finds a negative eigenvalue that stands out; a faint one may be missed
TRIALS = 8  # each a quarter as long as the one before


def way_down(
    objective: Objective, hessian: Hessian, box: Box, point: Point, tolerance: float
) -> Secant | None:
    """A step of negative curvature that lowers f by more than the tolerance, if one is found.

    Newton steps stay in any subspace of symmetry, and so can converge to a saddle.
    """
    try:
        found = _negative_curvature(hessian, box, point)
    except NonFiniteHessian:
        return None
    if found is None:
        return None
    direction, curvature = found
    t = 1 / float(np.abs(direction / objective.magnitudes(point)).max())
    for _ in range(TRIALS):
        if not -curvature * t * t / 2 > tolerance:
            break
        # At a bound only one of the two senses may be open.
        for sense in (t, -t):
            x, length = box.move(point, direction, sense)
            trial = objective.evaluate(x) if 0 < length < math.inf else None
            if trial is not None and trial.f < point.f - tolerance:
                return Secant(point, trial)
        t /= 4
    return None


@quietly
def _negative_curvature(hessian: Hessian, box: Box, point: Point) -> tuple[Array, float] | None:
    free = int(np.count_nonzero(point.free))
    if not free:
        return None
    hessian.move_to(point.x)
    scale = box.scale / box.scale.max()
    start = np.random.default_rng(0).normal(size=box.n) / scale
    cg = ConjugateGradients(hessian, start, point.free * scale**2)
    solved = 1e-20 * cg.residual
    while cg.count < min(free + 1, PRODUCTS) and solved < cg.residual < math.inf:
        curvature = cg.measure()
        if not curvature > 0:
            return (cg.direction, curvature) if curvature < 0 else None
        cg.advance(cg.residual / curvature)
    return None

"""Ways off a saddle point or a maximum."""

import math

import numpy as np

from astral_scipy._derivatives.conjugate_gradients import ConjugateGradients
from astral_scipy._derivatives.directions import NEARBY, random_direction, turned_inward
from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.products import Products
from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import Value
from astral_scipy._status import Status
from astral_scipy._types import Array, Asking, Mask

PRODUCTS = 20  # finds a negative eigenvalue that stands out; a faint one may be missed
# Trials along a direction, relative to each variable. They start short of its whole size,
# which would land on zero, often a pole.
LENGTHS = 0.93 / 8.0 ** np.arange(5)


def check_stationary_start(state: IterationState) -> Asking[Finding]:
    step = yield from look_around(state.objective, state.point, state.least_gain())
    if step is None or step.trial.g.any():
        return step
    state.move_to(step.trial)
    return Status.FLAT


def check_saddle(state: IterationState) -> Asking[Secant | None]:
    """A step of negative curvature that lowers f by more than the tolerance, if one is found.

    Newton steps stay in any subspace of symmetry, and so can converge to a saddle.
    """
    objective, point, tolerance = state.objective, state.point, state.least_gain()
    box = objective.box
    products = Products(objective, objective.hessian, box.lower, box.upper)
    products.move_to(point)
    found = yield from _negative_curvature(products, point.free, box.scale)
    return (yield from _descend(objective, point, tolerance, *found)) if found else None


def look_around(objective: Objective, point: Point, tolerance: float) -> Asking[Secant | None]:
    """The same without a Hessian, for a point whose gradient is zero.

    Values are asked for only along a direction that gradients give reason to try.
    """
    box, sizes = objective.box, objective.magnitudes(point)
    direction = random_direction(sizes * point.free)
    for sense in (-1, 1):
        offset = turned_inward(sense * direction, point, box)
        x = box.move(point, offset, NEARBY)[0]
        flat = (
            not objective.has_gradient and (yield Value(x)) == point.f
        )  # cheaper than differences
        nearby = Point(box, x, point.f, 0 * x if flat else (yield from objective.gradient(x)))
        falls_or_is_flat = nearby.slope_to(point.x) >= 0
        if falls_or_is_flat and (
            step := (yield from _descend(objective, point, tolerance, offset))
        ):
            return step
        if not nearby.g.any():
            return None

    if nearby.finite:
        # A nearby point is off the bounds, and off any degeneracy of the point itself.
        products = Products(objective, None, box.lower, box.upper)
        products.move_to(nearby)
        found = yield from _negative_curvature(products, point.free, sizes)
        if found and (step := (yield from _descend(objective, point, tolerance, *found))):
            return step

    if not objective.has_gradient:
        return None
    # The gradient may simply be wrong. This call is close enough to be a run's last.
    end = yield from objective.evaluate(box.move(point, offset, FORWARD_STEP)[0], point.x)
    if end is None or abs(end.f - point.f) <= tolerance + 2 * abs(Secant(point, end).curvature):
        return None
    return (yield from _descend(objective, point, tolerance, offset))


@quietly_asking
def _negative_curvature(
    products: Products, free: Mask, scale: Array
) -> Asking[tuple[Array, float] | None]:
    """A direction and its curvature, by conjugate gradients from a random start."""
    scale = scale / scale.max()
    cg = ConjugateGradients(
        np.random.default_rng(0).normal(size=free.size) / scale, free * scale**2
    )
    solved = 1e-20 * cg.residual
    while cg.count < min(int(free.sum()) + 1, PRODUCTS) and solved < cg.residual < math.inf:
        curvature = cg.measure((yield from products(cg.direction)))
        if not curvature > 0:
            return (cg.direction, curvature) if curvature < 0 else None
        cg.advance(cg.residual / curvature)
    return None


def _descend(
    objective: Objective,
    point: Point,
    tolerance: float,
    direction: Array,
    curvature: float = -math.inf,
) -> Asking[Secant | None]:
    """Try both senses, for at a bound only one may be open, while the curvature promises enough."""
    unit = 1 / float(np.abs(direction / objective.magnitudes(point)).max())
    for t in (unit * LENGTHS).tolist():
        if not -curvature * t * t / 2 > tolerance:
            break
        flat = True
        for sense in (t, -t):
            x, length = objective.box.move(point, direction, sense)
            f = (yield Value(x)) if 0 < length < math.inf else math.nan
            flat &= f == point.f or not length
            if -math.inf < f < point.f - tolerance:
                end = yield from objective.point(x, f)
                if end.finite:
                    return Secant(point, end)
        if flat:
            break
    return None

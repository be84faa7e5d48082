"""A search for negative curvature among too many variables to measure their Hessian."""

import math

import numpy as np

from astral_scipy._convergence.line import Line
from astral_scipy._derivatives.conjugate_gradients import ConjugateGradients
from astral_scipy._derivatives.directions import NEARBY, random_direction, turned_inward
from astral_scipy._derivatives.products import Products
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._types import Array, Asking, Indices

MOST_PRODUCTS = 20  # These find a negative eigenvalue that stands out; a tiny one may be missed.
SOLVED = 1e-20  # Conjugate gradients have seen every eigenvalue once their residual falls so far.


def random_line(state: IterationState, variables: Indices) -> Line:
    """Return a line along which these variables move by about their sizes, and into the box."""
    sizes = np.zeros(state.point.x.size)
    sizes[variables] = state.objective.magnitudes(state.point)[variables]
    return Line(state, turned_inward(random_direction(sizes), state.point, state.objective.box))


def leave_saddle(state: IterationState, variables: Indices, budget: int) -> Asking[Finding]:
    """Look for a way down in these variables, with at most `budget` gradients.

    The gradients are taken around a point nearby, which is off the bounds.
    """
    objective, point, line = state.objective, state.point, random_line(state, variables)
    has_searched = False
    for sense in (1.0,) if state.nit else (-1.0, 1.0):  # At a start, f may have an inflection.
        offset = turned_inward(sense * line.direction, point, objective.box)
        x = objective.box.move(point, offset, NEARBY)[0]
        if state.nit:  # As at every step, `jac` is called only after `fun`.
            nearby = yield from objective.evaluate(x)
        else:
            nearby = Point(objective.box, x, point.f, (yield from objective.gradient(x)))
        if nearby is None or not nearby.finite:
            return None
        if nearby.slope_along(offset) <= 0 and not has_searched:
            found, has_searched = (yield from line.descend_either_way()), True
            if found is not None or not nearby.g[variables].any():
                return found
    # If each variable is pushed back, its own curvature outweighs its coupling to the others.
    if state.nit and np.all((offset * nearby.g)[variables] > 0):
        return None
    return (yield from _descend(state, nearby, np.abs(offset), budget - 1, None))


def check_given_hessian(state: IterationState) -> Asking[Finding]:
    """Newton steps stay in any subspace of symmetry, and so can converge to a saddle."""
    sizes = state.point.free * state.objective.box.scale
    return _descend(state, state.point, sizes, MOST_PRODUCTS, state.objective.hessian)


@quietly_asking
def _descend(
    state: IterationState, centre: Point, sizes: Array, budget: int, hessian: object
) -> Asking[Finding]:
    """Run conjugate gradients from a random vector, and follow any negative curvature."""
    objective, box = state.objective, state.objective.box
    products = Products(objective, hessian, box.lower, box.upper)
    products.move_to(centre)
    sizes = sizes / (sizes.max() or 1)
    start = np.random.default_rng(0).normal(size=box.n) / np.where(sizes > 0, sizes, 1)
    cg = ConjugateGradients(start, sizes**2)
    solved, most = SOLVED * cg.residual, min(np.count_nonzero(sizes) + 1, budget)
    while cg.count < most and solved < cg.residual < math.inf:
        curvature = cg.measure((yield from products(cg.direction)))
        if not curvature > 0:
            unit = cg.direction / np.abs(cg.direction / objective.magnitudes(state.point)).max()
            return (yield from Line(state, unit).descend_either_way()) if curvature < 0 else None
        cg.advance(cg.residual / curvature)
    return None

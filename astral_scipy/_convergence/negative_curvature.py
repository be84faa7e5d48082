"""A search for negative curvature among too many variables to measure their Hessian."""

import math

import numpy as np

from astral_scipy._convergence.line import Line
from astral_scipy._derivatives.conjugate_gradients import ConjugateGradients
from astral_scipy._derivatives.directions import NEARBY, random_direction
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.products import Products
from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._types import Array, Asking, Indices

MOST_PRODUCTS = 20  # These find a negative eigenvalue that stands out; a tiny one may be missed.
SOLVED = 1e-20  # Conjugate gradients have seen every eigenvalue once their residual falls so far.


def random_step(state: IterationState, variables: Indices, sense: float = 1.0) -> Array:
    """Return a step that moves these variables by about their sizes, and off any bound."""
    objective, point = state.objective, state.point
    moves = sense * random_direction(objective.magnitudes(point)[variables])
    inward = -point.active_mask(objective.box)[variables]
    step = np.zeros(point.x.size)
    step[variables] = np.where(inward, inward * np.abs(moves), moves)
    return step


def may_be_concave(state: IterationState, variables: Indices) -> Asking[bool]:
    """Whether f may curve down in any of these variables, by a step that can be the run's last.

    If moving them all pushes each one back, its own curvature outweighs its coupling to the others.
    """
    objective, point = state.objective, state.point
    if objective.noise.is_known() or not objective.has_gradient:
        return True
    x = objective.box.move(point, random_step(state, variables), FORWARD_STEP)[0]
    if (end := (yield from objective.evaluate(x, point.x))) is None:
        return False
    signs = np.sign(x[variables] - point.x[variables])
    return bool(np.any(signs * end.g[variables] < signs * point.g[variables]))


def leave_saddle(state: IterationState, variables: Indices, budget: int) -> Asking[Finding]:
    """At the end of a run, look for a way down in these variables, with `budget` gradients."""
    objective, point = state.objective, state.point
    x = objective.box.move(point, random_step(state, variables), NEARBY)[0]
    if (nearby := (yield from objective.evaluate(x))) is None:
        return None
    falling = variables[np.sign(x[variables] - point.x[variables]) * nearby.g[variables] < 0]
    if not falling.size:
        return None
    # The rise in the other variables could hide a fall in these.
    if found := (yield from search_random_line(state, falling)):
        return found
    return (yield from follow_negative_curvature(state, nearby, variables, budget - 1))


def search_random_line(state: IterationState, variables: Indices) -> Asking[Finding]:
    return Line(state, random_step(state, variables)).descend_either_way()


def check_given_hessian(state: IterationState) -> Asking[Finding]:
    """Newton steps stay in any subspace of symmetry, and so can converge to a saddle."""
    point, hessian = state.point, state.objective.hessian
    return follow_negative_curvature(
        state, point, np.flatnonzero(point.free), MOST_PRODUCTS, hessian
    )


@quietly_asking
def follow_negative_curvature(
    state: IterationState,
    centre: Point,
    variables: Indices,
    budget: int,
    hessian: Hessian | None = None,
) -> Asking[Finding]:
    """Run conjugate gradients from a random vector, and descend along any negative curvature.

    Without a Hessian, gradients are differenced around the `centre`, which must be off the bounds.
    """
    objective, box = state.objective, state.objective.box
    products = Products(objective, hessian, box.lower, box.upper)
    products.move_to(centre)
    magnitudes, weights = objective.magnitudes(state.point), np.zeros(box.n)
    sizes = np.broadcast_to(box.scale, box.n) if hessian else magnitudes
    sizes = sizes / sizes.max()
    weights[variables] = sizes[variables] ** 2
    cg = ConjugateGradients(np.random.default_rng(0).normal(size=box.n) / sizes, weights)
    solved = SOLVED * cg.residual
    while cg.count < min(variables.size + 1, budget) and solved < cg.residual < math.inf:
        curvature = cg.measure((yield from products(cg.direction)))
        if not curvature > 0:
            unit = cg.direction / np.abs(cg.direction / magnitudes).max()
            return (yield from Line(state, unit).descend_either_way()) if curvature < 0 else None
        cg.advance(cg.residual / curvature)
    return None

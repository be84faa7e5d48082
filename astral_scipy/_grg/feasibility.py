"""The first phase: find a feasible point without calling the objective."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from astral_scipy._grg.feasible_set import RELATIVE_TOLERANCE, FeasibleSet, Linearisation
from astral_scipy._nonnegative import least_distance
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

# These limit the steps in the whole box and in a smaller one, which may hold no feasible point.
ITERATIONS, INNER_ITERATIONS = 200, 12
# A smaller box keeps one of these fractions of the start's distance from each bound.
KEPT_DISTANCES = 0.1, 1e-4
# Damping makes the linearised constraints elastic, so that they always have a solution.
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e4
# A step must lower the violation by this fraction. If none does, the violation is at a local
# minimum.
STAGNATION = 1e-6
# After such a minimum, the search restarts this many times from random points, ever further away.
RESTARTS = 8
# Newton's restoration is tried once every violation is within this many tolerances.
RESTORABLE = 1e6


def feasible_starts(
    feasible_set: FeasibleSet, x: Array, check_time: Callable[[], None]
) -> Iterator[Linearisation | None]:
    """Yield feasible points at which to try f, best first.

    If none is found, yield the least infeasible point, or None if the constraints are nowhere
    finite. Many objectives are infinite on the bounds, so the points keep away from them if they
    can.
    """
    constraints, given = feasible_set.constraints, feasible_set.linearise(x)
    lower, upper = constraints.box_lower, constraints.box_upper
    first = given if given and feasible_set.is_feasible(given) else None
    for fraction in KEPT_DISTANCES if given else ():
        first = first or _inside(
            feasible_set, x, fraction * (x - lower), fraction * (upper - x), check_time
        )
    first = first or _find_feasible(feasible_set, x, check_time)
    if first and not feasible_set.is_feasible(first) and feasible_set.is_nearly_feasible(first):
        constraints.relax(first.values)
    yield first
    sizes = np.minimum(np.maximum(np.abs(x), constraints.typical), (upper - lower) / 2)
    for fraction in KEPT_DISTANCES:
        linearisation = _inside(feasible_set, x, fraction * sizes, fraction * sizes, check_time)
        if linearisation and first and not np.array_equal(linearisation.x, first.x):
            yield linearisation


@quietly
def _inside(
    feasible_set: FeasibleSet, x: Array, below: Array, above: Array, check_time: Callable[[], None]
) -> Linearisation | None:
    """Return a feasible point that keeps these distances from the finite bounds, or None."""
    lower, upper = feasible_set.constraints.box_lower, feasible_set.constraints.box_upper
    if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
        return None
    inner = feasible_set.within(
        np.where(np.isfinite(lower), lower + below, lower),
        np.where(np.isfinite(upper), upper - above, upper),
    )
    linearisation = inner.linearise(inner.clip(x))
    if linearisation is not None and not inner.is_feasible(linearisation):
        linearisation = _reduce_violation(inner, linearisation, check_time, INNER_ITERATIONS)
    return linearisation if linearisation and feasible_set.is_feasible(linearisation) else None


@quietly
def _find_feasible(
    feasible_set: FeasibleSet, x: Array, check_time: Callable[[], None]
) -> Linearisation | None:
    constraints, rng = feasible_set.constraints, np.random.default_rng(0)
    best, start = None, x
    for attempt in range(1 + RESTARTS):
        linearisation = feasible_set.linearise(start)
        if linearisation is not None:
            if not feasible_set.is_feasible(linearisation):
                linearisation = _reduce_violation(feasible_set, linearisation, check_time)
            # A local minimum of the violation of linear constraints is global.
            if feasible_set.is_nearly_feasible(linearisation) or constraints.linear.all():
                return linearisation
            violation = constraints.violation(linearisation.values)
            if best is None or violation < constraints.violation(best.values):
                best = linearisation
        spread = 0.1 * 2**attempt * np.maximum(np.abs(x), constraints.typical)
        start = feasible_set.clip(x + spread * rng.normal(size=x.size))
    return best


def _reduce_violation(
    feasible_set: FeasibleSet,
    linearisation: Linearisation,
    check_time: Callable[[], None],
    iterations: int = ITERATIONS,
) -> Linearisation:
    """Minimise the weighted violation within the box, by Levenberg and Marquardt's method."""
    constraints, damping = feasible_set.constraints, LEAST_DAMPING
    lengths = np.zeros_like(linearisation.values)
    for _ in range(iterations):
        if (snapped := _snap_to_limits(feasible_set, linearisation)) is not None:
            return snapped
        if feasible_set.is_feasible(linearisation) or damping > MOST_DAMPING:
            break
        check_time()
        # Weights that never rise keep the measure of violation from cycling.
        lengths = np.maximum(
            lengths, np.linalg.norm(linearisation.jacobian * feasible_set.scale, axis=1)
        )
        weights = 1 / np.where(lengths > 0, lengths, 1.0)
        before = float(np.linalg.norm(weights * constraints.excess(linearisation.values)))
        step = _elastic_step(feasible_set, linearisation, weights, damping)
        for t in (1.0, 0.5, 0.25, 0.1, 0.01):
            x = feasible_set.clip(linearisation.x + t * step)
            values = constraints.values(x)
            after = float(np.linalg.norm(weights * constraints.excess(values)))
            if after < (1 - STAGNATION) * before and (trial := feasible_set.linearise(x, values)):
                linearisation = trial
                damping = max(damping / 10, LEAST_DAMPING) if t >= 0.5 else damping * 3
                break
        else:
            damping *= 30
    return linearisation


def _snap_to_limits(
    feasible_set: FeasibleSet, linearisation: Linearisation
) -> Linearisation | None:
    """Put the point exactly on the constraints and bounds that it is close to."""
    constraints, values = feasible_set.constraints, linearisation.values
    near = RESTORABLE * linearisation.tolerance
    if np.any(np.abs(constraints.excess(values)) > near):
        return None
    targets = np.where(values >= constraints.upper - near, constraints.upper, np.nan)
    targets = np.where(values <= constraints.lower + near, constraints.lower, targets)
    x, gap = linearisation.x, RELATIVE_TOLERANCE * constraints.typical
    below, above = x <= constraints.box_lower + gap, x >= constraints.box_upper - gap
    x = np.where(below, constraints.box_lower, np.where(above, constraints.box_upper, x))
    restored = feasible_set.restore(linearisation, x, targets, below | above)
    snapped = None if restored is None else feasible_set.linearise(*restored)
    return snapped if snapped and feasible_set.is_feasible(snapped) else None


def _elastic_step(
    feasible_set: FeasibleSet, linearisation: Linearisation, weights: Array, damping: float
) -> Array:
    """Minimise |d|^2 + |v / damping|^2 subject to G d + v >= h, with x + d in the box.

    G d >= h are the linearised constraints, and v is the violation that the step leaves. This is a
    least-distance problem. A row joins it only once a solution has violated that row.
    """
    constraints, x, scale = feasible_set.constraints, linearisation.x, feasible_set.scale
    slopes, n, m = linearisation.jacobian * scale * weights[:, None], x.size, weights.size
    rows = np.vstack([slopes, np.eye(n)])
    low = np.append(
        (constraints.lower - linearisation.values) * weights, (constraints.box_lower - x) / scale
    )
    high = np.append(
        (constraints.upper - linearisation.values) * weights, (constraints.box_upper - x) / scale
    )
    size = max(low.max(), -high.min())
    d = np.zeros(n)
    below, above = np.zeros(m + n, dtype=bool), np.zeros(m + n, dtype=bool)
    while 0 < size < math.inf:
        reached = rows @ d
        new_below, new_above = (reached < low) & ~below, (reached > high) & ~above
        if not (new_below.any() or new_above.any()):
            break
        below, above = below | new_below, above | new_above
        chosen = np.append(np.flatnonzero(below), np.flatnonzero(above))
        normals = np.vstack([rows[below], -rows[above]])
        elastic = np.diag(damping * (chosen < m))[chosen < m]
        limits = np.append(low[below], -high[above])
        if (found := least_distance(np.vstack([normals.T, elastic]), limits, size)[0]) is None:
            break
        d = found[:n]
    return np.nan_to_num(d * scale)

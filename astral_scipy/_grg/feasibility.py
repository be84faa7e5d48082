"""The first phase: find a feasible point without calling the objective."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from astral_scipy._grg.surface import RELATIVE_TOLERANCE, Site, Surface
from astral_scipy._nonnegative import least_distance
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

ITERATIONS, INNER_ITERATIONS = 200, 12  # the latter in a smaller box, which may be infeasible
KEPT_DISTANCES = 0.1, 1e-4  # from the bounds, relative to those of the start
# Damping makes the linearised constraints elastic, so that they always have a solution.
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e4
STAGNATION = 1e-6  # a relative fall in the violation that marks a local minimum of it
RESTARTS = 8  # from random points, ever further away, after such a minimum
CLOSE = 1e6  # tolerances, from which Newton's restoration is tried


def feasible_starts(
    surface: Surface, x: Array, check_time: Callable[[], None]
) -> Iterator[Site | None]:
    """Feasible sites to try f at, best first; if there is none, the least infeasible one.

    Many objectives are infinite on the bounds, so these keep away from them if they can.
    """
    constraints, given = surface.constraints, surface.site(x)
    lower, upper = constraints.box_lower, constraints.box_upper
    first = given if given and surface.is_feasible(given) else None
    for fraction in KEPT_DISTANCES if given else ():
        first = first or _inside(
            surface, x, fraction * (x - lower), fraction * (upper - x), check_time
        )
    first = first or _find_feasible(surface, x, check_time)
    if first and not surface.is_feasible(first) and surface.is_nearly_feasible(first):
        constraints.relax(first.values)
    yield first
    sizes = np.minimum(np.maximum(np.abs(x), constraints.typical), (upper - lower) / 2)
    for fraction in KEPT_DISTANCES:
        site = _inside(surface, x, fraction * sizes, fraction * sizes, check_time)
        if site and first and not np.array_equal(site.x, first.x):
            yield site


@quietly
def _inside(
    surface: Surface, x: Array, below: Array, above: Array, check_time: Callable[[], None]
) -> Site | None:
    """A feasible site that keeps these distances from the finite bounds, if one is found."""
    lower, upper = surface.constraints.box_lower, surface.constraints.box_upper
    if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
        return None
    inner = surface.within(
        np.where(np.isfinite(lower), lower + below, lower),
        np.where(np.isfinite(upper), upper - above, upper),
    )
    site = inner.site(inner.clip(x))
    if site is not None and not inner.is_feasible(site):
        site = _reduce_violation(inner, site, check_time, INNER_ITERATIONS)
    return site if site is not None and surface.is_feasible(site) else None


@quietly
def _find_feasible(surface: Surface, x: Array, check_time: Callable[[], None]) -> Site | None:
    constraints, rng = surface.constraints, np.random.default_rng(0)
    best, start = None, x
    for attempt in range(1 + RESTARTS):
        site = surface.site(start)
        if site is not None:
            site = (
                site if surface.is_feasible(site) else _reduce_violation(surface, site, check_time)
            )
            # A local minimum of the violation of linear constraints is global.
            if surface.is_nearly_feasible(site) or constraints.linear.all():
                return site
            if best is None or constraints.violation(site.values) < constraints.violation(
                best.values
            ):
                best = site
        spread = 0.1 * 2**attempt * np.maximum(np.abs(x), constraints.typical)
        start = surface.clip(x + spread * rng.normal(size=x.size))
    return best


def _reduce_violation(
    surface: Surface, site: Site, check_time: Callable[[], None], iterations: int = ITERATIONS
) -> Site:
    """Levenberg and Marquardt's method, for inequalities within a box."""
    constraints, damping = surface.constraints, LEAST_DAMPING
    lengths = np.zeros_like(site.values)
    for _ in range(iterations):
        if (polished := _polish(surface, site)) is not None:
            return polished
        if surface.is_feasible(site) or damping > MOST_DAMPING:
            break
        check_time()
        # Weights that never rise keep the measure of violation from cycling.
        lengths = np.maximum(lengths, np.linalg.norm(site.jacobian * surface.scale, axis=1))
        weights = 1 / np.where(lengths > 0, lengths, 1.0)
        before = float(np.linalg.norm(weights * constraints.excess(site.values)))
        step = _elastic_step(surface, site, weights, damping)
        for t in (1.0, 0.5, 0.25, 0.1, 0.01):
            x = surface.clip(site.x + t * step)
            values = constraints.values(x)
            after = float(np.linalg.norm(weights * constraints.excess(values)))
            if after < (1 - STAGNATION) * before and (trial := surface.site(x, values)):
                site = trial
                damping = max(damping / 10, LEAST_DAMPING) if t >= 0.5 else damping * 3
                break
        else:
            damping *= 30
    return site


def _polish(surface: Surface, site: Site) -> Site | None:
    """Put the site exactly on the constraints and bounds that it is close to."""
    constraints, values = surface.constraints, site.values
    near = CLOSE * site.tolerance
    if np.any(np.abs(constraints.excess(values)) > near):
        return None
    targets = np.where(values >= constraints.upper - near, constraints.upper, np.nan)
    targets = np.where(values <= constraints.lower + near, constraints.lower, targets)
    x, gap = site.x, RELATIVE_TOLERANCE * constraints.typical
    below, above = x <= constraints.box_lower + gap, x >= constraints.box_upper - gap
    x = np.where(below, constraints.box_lower, np.where(above, constraints.box_upper, x))
    restored = surface.restore(site, x, targets, below | above)
    polished = None if restored is None else surface.site(*restored)
    return polished if polished and surface.is_feasible(polished) else None


def _elastic_step(surface: Surface, site: Site, weights: Array, damping: float) -> Array:
    """Minimise |d|^2 + |v / damping|^2 with G d + v >= h for constraints, and d in the box.

    This is a least-distance problem. Rows join as they are violated.
    """
    constraints, x, scale = surface.constraints, site.x, surface.scale
    slopes, n, m = site.jacobian * scale * weights[:, None], x.size, weights.size
    rows = np.vstack([slopes, np.eye(n)])
    low = np.append(
        (constraints.lower - site.values) * weights, (constraints.box_lower - x) / scale
    )
    high = np.append(
        (constraints.upper - site.values) * weights, (constraints.box_upper - x) / scale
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

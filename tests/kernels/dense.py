"""Dense references for the kernels, and random cases to compare them on."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

seeds = st.integers(0, 2**32 - 1)
# Around the width of a vector register and the length of a block.
sizes = st.sampled_from([1, 2, 3, 5, 8, 17, 40, 255, 256, 300])
scales = st.sampled_from([1e-8, 1.0, 1e8])
ONE = np.ones(1)


def bfgs(diagonal, steps, changes):
    matrix = np.diag(diagonal)
    for s, y in zip(steps, changes, strict=True):
        curved = matrix @ s
        matrix = matrix - np.outer(curved, curved) / (s @ curved) + np.outer(y, y) / (s @ y)
    return matrix


def random_pairs(rng, n, count, scale=1.0, dependent=False):
    """A diagonal and pairs from a quadratic, each with its own error."""
    curvature = scale * rng.uniform(0.2, 5, n)
    steps = rng.normal(size=(count, n))
    if dependent and count > 1:
        steps[-1] = steps[-2] + 1e-9 * rng.normal(size=n)
    changes = steps * curvature * rng.uniform(0.8, 1.25, (count, n))
    changes += scale * np.outer(steps.sum(axis=1), np.ones(n)) / n
    return scale * rng.uniform(0.5, 2, n), steps, changes


def loaded(build, memory, diagonal, steps, changes):
    matrix = build.CompactBFGS(diagonal.size, memory)
    matrix.diagonal.load(diagonal)
    for s, y in zip(steps, changes, strict=True):
        matrix.append(s, y)
    return matrix


def random_box(rng, n):
    """Bounds of every kind, and a point that lies on some of them."""
    lower = rng.normal(size=n)
    upper = lower + rng.uniform(0.1, 3, n) * (rng.random(n) > 0.1)
    x = np.clip(rng.uniform(lower - 0.5, upper + 0.5), lower, upper)
    lower[rng.random(n) < 0.2], upper[rng.random(n) < 0.2] = -np.inf, np.inf
    return lower, upper, x


def binding(x, g, lower, upper):
    return ((x == lower) & (g > 0)) | ((x == upper) & (g < 0)) | (lower == upper)


@dataclass
class Case:
    """A subproblem, posed to the kernels and written out densely."""

    box: object
    point: object
    matrix: object
    radius: float
    dense: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def posed(self, build):
        qp = build.BoxQP(self.matrix)
        qp.pose(self.box, self.point, self.radius)
        return qp

    def value(self, z):
        return self.point.g @ z + z @ self.dense @ z / 2

    def solution(self):
        z, sides = np.zeros((2, self.low.size))
        free = self.low < self.high
        if free.any():
            block, g = self.dense[np.ix_(free, free)], self.point.g[free]
            root = np.linalg.cholesky(block / block.max())
            target = -np.linalg.solve(root, g / block.max())
            limits = self.low[free], self.high[free]
            fit = lsq_linear(root.T, target, limits, method="bvls", tol=1e-15, max_iter=10_000)
            z[free], sides[free] = fit.x, fit.active_mask
        return z, sides

    def sides(self, z):
        return (z == self.high).astype(int) - (z == self.low)


def random_case(build, seed, n, count, scale=1.0, dependent=False, stale=True):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, n)
    g, radius = scale * rng.normal(size=n), rng.choice([0.3, 2, np.inf])
    pinned = binding(x, g, lower, upper)
    diagonal, steps, changes = random_pairs(rng, n, count, scale, dependent)
    if not stale and not pinned.all():
        steps *= ~pinned
        changes = steps * diagonal * 2 + scale * rng.normal(size=steps.shape) * pinned
    box = build.Box(n, lower, upper, ONE)
    return Case(
        box,
        build.Point(box, x, 0.0, g),
        loaded(build, max(count, 1), diagonal, steps, changes),
        radius,
        bfgs(diagonal, steps, changes),
        np.where(pinned, 0, np.maximum(lower - x, -radius)),
        np.where(pinned, 0, np.minimum(upper - x, radius)),
    )

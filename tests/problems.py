"""Problems with known answers, and ways to watch a solver work on them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, lsq_linear

CENTRE = np.array([0.7, -1.3, 2.1])
WEIGHTS = np.array([1.0, 4.0, 9.0])
BOX = [(-5.0, 5.0)] * 3


def bowl(x):
    return WEIGHTS @ (x - CENTRE) ** 2


def bowl_grad(x):
    return 2 * WEIGHTS * (x - CENTRE)


def jitter(x):
    """Repeatable noise in [-1, 1] that changes with every bit of x."""
    return np.random.default_rng(np.array(x, float).view(np.uint64).tolist()).uniform(-1, 1)


class Watched:
    """A function that keeps each point that it is given."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        return self.function(x, *args)

    def stayed_in(self, lower, upper):
        return bool(np.all((lower <= np.array(self.points)) & (np.array(self.points) <= upper)))


@dataclass
class Quadratic:
    """x'Ax / 2 - b'x in a box."""

    matrix: object
    load: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def fun(self, x):
        return x @ (self.matrix @ x / 2 - self.load)

    def grad(self, x):
        return self.matrix @ x - self.load

    def hessp(self, x, v):
        return self.matrix @ v

    @property
    def bounds(self):
        return Bounds(self.lower, self.upper)

    @property
    def x0(self):
        return np.clip(np.zeros(self.load.size), self.lower, self.upper)

    def solution(self):
        """By bounded-variable least squares: the minimiser, and its active set."""
        dense = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        root = np.linalg.cholesky(dense)
        target = np.linalg.solve(root, self.load)
        fit = lsq_linear(root.T, target, self.bounds, method="bvls", tol=1e-14, max_iter=10_000)
        return fit.x, fit.active_mask


def least_squares(seed, n=12):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(3 * n, n))
    lower, upper = rng.uniform(-1, 0.2, n), rng.uniform(0.3, 1, n)
    lower[rng.random(n) < 0.2], upper[rng.random(n) < 0.2] = -np.inf, np.inf
    return Quadratic(design.T @ design, design.T @ (design @ rng.normal(size=n)), lower, upper)


def torsion(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    h = 1 / (side + 1)
    edge = h * np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
    distance = np.minimum.outer(edge, edge).ravel()
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    return Quadratic(matrix, np.full(side * side, 5 * h * h), -distance, distance)

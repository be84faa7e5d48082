"""A careful local descent that owes nothing to the solver under test."""

import numpy as np
from scipy.optimize import Bounds, minimize

from .cases import MAX_DIFFERENCED
from .problem import Problem

ROUNDS = 6
# Each round after the first starts this far from the best point, relative to each variable, which
# is enough to leave a saddle or a kink and too little to leave a basin.
PERTURBATION = 1e-3
# A round that gains less than this share of |f| has found nothing.
NEGLIGIBLE = 1e-10


def scales(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Each variable's 1 / sqrt(curvature), so that the problem's units cannot stall the descent."""
    if x.size > MAX_DIFFERENCED:
        return np.ones(x.size)
    size = np.maximum(np.abs(x), 1e-3)
    steps = np.where(x + 1e-6 * size > problem.box()[1], -1e-6, 1e-6) * size
    moved = np.diag([problem.value_and_gradient(z)[1] for z in x + np.diag(steps)])
    scale = np.abs((moved - problem.value_and_gradient(x)[1]) / steps) ** -0.5
    return np.where(np.isfinite(scale) & (scale > 0), scale, size)


def descend(problem: Problem, x: np.ndarray) -> np.ndarray:
    # The first step has unit length, so the factor keeps it short and near x.
    scale, (lower, upper) = 1e-3 * scales(problem, x), problem.box()

    def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = problem.value_and_gradient(np.clip(x + scale * z, lower, upper))
        return value, scale * gradient

    bounds = Bounds((lower - x) / scale, (upper - x) / scale)
    options = {"ftol": 1e-16, "gtol": 0, "maxcor": 25, "maxls": 40, "maxfun": 3000}
    z = minimize(scaled, 0 * x, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return np.clip(x + scale * z, lower, upper)


def polish(problem: Problem, x: np.ndarray, enough: float = -np.inf) -> float:
    """The lowest f found from x. The search ends early once f is below `enough`."""
    rng, box = np.random.default_rng(0), problem.box()
    lowest, idle = problem.value(x), 0
    for attempt in range(ROUNDS):
        shift = PERTURBATION * np.maximum(np.abs(x), 1e-3) * rng.normal(size=x.size)
        trial = descend(problem, np.clip(x + shift * (attempt > 0), *box))
        value = problem.value(trial)
        idle = 0 if value < lowest - NEGLIGIBLE * abs(lowest) else idle + 1
        if value < lowest:
            x, lowest = trial, value
        if lowest < enough or idle == 3:
            break
    return float(lowest)

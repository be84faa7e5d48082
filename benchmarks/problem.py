"""A test problem with bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Problem:
    name: str
    x0: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    fun_and_grad: Objective
    hessp: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lb).any() or np.isfinite(self.ub).any())

    @property
    def bounds(self) -> Bounds | None:
        return Bounds(self.lb, self.ub) if self.bounded else None

    def optimality(self, x: np.ndarray, g: np.ndarray) -> float:
        return float(np.abs(np.clip(g, x - self.ub, x - self.lb)).max())


def boxed(
    name: str,
    objective: Objective,
    x0: np.ndarray,
    lb: np.ndarray | float = -np.inf,
    ub: np.ndarray | float = np.inf,
) -> Problem:
    lower, upper = np.full(x0.size, lb, dtype=float), np.full(x0.size, ub, dtype=float)
    return Problem(name, np.clip(x0, lower, upper), lower, upper, objective)

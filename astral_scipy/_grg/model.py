"""The Hessian of the Lagrangian, in scaled variables and on the whole space.

Holding all of it, not only its projection, lets it survive changes of the active set.
"""

from collections import deque

import numpy as np

from astral_scipy._arrays import dense_array
from astral_scipy._derivatives.hessian import Hessian, NonFiniteHessian
from astral_scipy._types import Array

DAMPING = 0.2  # Powell's: an update keeps at least this much of the curvature along s
# With more variables than this, most directions stay unexplored, and the first step's
# curvature would rule them for good. So the matrix is rebuilt from the latest pairs.
FEW_VARIABLES, MEMORY = 30, 50
RESOLVED = 1e-13  # of the terms of s'Bs: a smaller curvature is lost in their round-off


class Model:
    def __init__(self, scale: Array, hessian: Hessian | None) -> None:
        self._scale, self.hessian = scale, hessian

    def reset(self, diagonal: Array) -> None:
        """Start from a diagonal, given in the problem's own variables."""
        usable = np.all((diagonal > 0) & (diagonal < np.inf))
        self._matrix = np.diag(diagonal * self._scale**2) if usable else np.eye(diagonal.size)
        self._fresh, self._first = True, np.diag(self._matrix).copy()
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)

    def at(self, x: Array) -> Array:
        """The exact Hessian if there is a usable one, and else the BFGS matrix."""
        if self.hessian is not None:
            self.hessian.move_to(x)
            exact = self.hessian.matrix
            try:
                if exact is None:
                    exact = np.array([self.hessian(unit) for unit in np.eye(x.size)])
            except NonFiniteHessian:
                return self._matrix
            exact = dense_array(exact, "hess") * self._scale
            exact *= self._scale[:, None]
            if np.isfinite(exact).all() and exact.any():
                return np.asarray((exact + exact.T) / 2)
        return self._matrix

    def update(self, s: Array, y: Array) -> None:
        matrix, sy = self._matrix, float(s @ y)
        s, y = s / self._scale, y * self._scale
        if not y.any():
            return
        if s.size > FEW_VARIABLES and sy > 0:
            self._rebuild(s, y)
            return
        # After a start beside a pole, the directions that no step has tried are far too stiff.
        if 0 < sy < RESOLVED * (np.abs(s) @ np.abs(matrix) @ np.abs(s)):
            matrix, self._fresh = np.diag(self._first), True
        if self._fresh and sy > 0:
            matrix = matrix * (sy / (s @ matrix @ s))
        curved = matrix @ s
        modelled = float(s @ curved)
        if sy < DAMPING * modelled:
            y = curved + (1 - DAMPING) * modelled / (modelled - sy) * (y - curved)
        matrix = matrix + np.outer(y, y / (s @ y)) - np.outer(curved, curved / modelled)
        if modelled > 0 and np.isfinite(matrix).all():
            self._matrix, self._fresh = matrix, False

    def _rebuild(self, s: Array, y: Array) -> None:
        """Limited-memory BFGS, from a diagonal that has the latest step's curvature."""
        self._pairs.append((s, y))
        diagonal = self._first * ((s @ y) / (s @ (self._first * s)))
        added, removed = np.zeros((2, len(self._pairs), s.size))
        for j, (step, change) in enumerate(self._pairs):
            curved = diagonal * step + (added @ step) @ added - (removed @ step) @ removed
            added[j], removed[j] = change / np.sqrt(step @ change), curved / np.sqrt(step @ curved)
        matrix = np.vstack([added, removed]).T @ np.vstack([added, -removed])
        matrix[np.diag_indices(s.size)] += diagonal
        if np.isfinite(matrix).all():
            self._matrix, self._fresh = matrix, False

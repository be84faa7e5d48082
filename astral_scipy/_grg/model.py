"""The Hessian of the Lagrangian, in scaled variables and on the whole space.

Holding all of it, not only its projection, lets it survive changes of the active set.
"""

import numpy as np

from astral_scipy._arrays import dense_array
from astral_scipy._derivatives.hessian import Hessian, NonFiniteHessian
from astral_scipy._kernels.arithmetic import Box, QuasiNewton, Secant
from astral_scipy._quiet import quietly
from astral_scipy._types import Array

# The model keeps this many pairs, which cost little beside the dense factorisations.
MEMORY = 50


class Model:
    """The user's Hessian, or else the matrix of the same L-BFGS model as `astral`'s."""

    def __init__(self, scale: Array, hessian: Hessian | None) -> None:
        self._scale, self.hessian = scale, hessian
        self._quasi_newton = QuasiNewton(scale.size, MEMORY, False)
        self.is_newton = self._has_stepped = False

    def reset(self, box: Box, curvature: float) -> None:
        self._quasi_newton.reset(box, curvature)
        # A reset after a step means that the Hessian's steps have ended short of a minimum.
        if self._has_stepped:
            self.hessian = None

    def learn(self, secant: Secant, change: float) -> None:
        self._quasi_newton.learn(secant, min(change, 0), secant.slope, True)
        self._has_stepped = True

    @quietly
    def _approximation(self) -> Array:
        """Return the dense BFGS matrix. Each pair changes B by y y' / s'y - (B s)(B s)' / s'Bs."""
        steps, changes = self._quasi_newton.matrix.pairs()
        diagonal = self._quasi_newton.matrix.diagonal.entries()
        added, removed = np.zeros((2, *steps.shape))
        for j, (s, y) in enumerate(zip(steps, changes, strict=True)):
            curved = diagonal * s + (added @ s) @ added - (removed @ s) @ removed
            if s @ curved > 0 and s @ y > 0:
                added[j], removed[j] = y / np.sqrt(s @ y), curved / np.sqrt(s @ curved)
        added, removed = added * self._scale, removed * self._scale
        matrix = np.vstack([added, removed]).T @ np.vstack([added, -removed])
        matrix[np.diag_indices(diagonal.size)] += diagonal * self._scale**2
        return np.asarray(matrix)

    def at(self, x: Array) -> Array:
        """Return the user's Hessian if there is a usable one, and else the BFGS matrix."""
        self.is_newton = False
        if self.hessian is not None:
            self.hessian.move_to(x)
            exact = self.hessian.matrix
            try:
                if exact is None:
                    exact = np.array([self.hessian(unit) for unit in np.eye(x.size)])
            except NonFiniteHessian:
                return self._approximation()
            exact = dense_array(exact, "hess") * self._scale
            exact *= self._scale[:, None]
            if np.isfinite(exact).all() and exact.any():
                self.is_newton = True
                return np.asarray((exact + exact.T) / 2)
        return self._approximation()

"""The space tangent to some constraints and bounds, from a QR factorisation."""

import numpy as np
from scipy import linalg

from astral_scipy._types import Array, Mask

# A shifted Hessian's least eigenvalue is at least this fraction of its largest.
SHIFT = 1e-10


def positive_factor(matrix: Array) -> Array:
    """Return the lower Cholesky factor, after adding a multiple of I if the matrix needs that."""
    try:
        return linalg.cholesky(matrix, lower=True)
    except linalg.LinAlgError:
        eigenvalues = linalg.eigvalsh(matrix)
        largest = np.abs(eigenvalues).max() or 1.0
        shift = max(-2 * eigenvalues[0], SHIFT * largest)
        return linalg.cholesky(matrix + shift * np.eye(len(matrix)), lower=True)


class Face:
    """The space tangent to the `held` constraints and bounds, with an orthonormal basis Z.

    A normal that is within `noise` of the span of the others is left out, and the face is then
    degenerate.
    """

    def __init__(self, normals: Array, held: Mask, noise: float) -> None:
        m, n = normals.shape
        self._normals, self._rows, self._free = normals, np.flatnonzero(held[:m]), ~held[m:]
        self._n = n
        gradients = normals[self._rows][:, self._free].T
        self._rank, self._q = 0, None
        if gradients.size:
            self._q, self._r, self._order = linalg.qr(gradients, pivoting=True)
            self._rank = int(np.count_nonzero(np.abs(np.diag(self._r)) > noise))

    @property
    def degenerate(self) -> bool:
        return self._rank < self._rows.size

    def reduce(self, v: Array) -> Array:
        """Return Z'v, for a vector or the columns of a matrix."""
        return v[self._free] if self._q is None else self._q[:, self._rank :].T @ v[self._free]

    def expand(self, reduced: Array) -> Array:
        """Return Z times a reduced vector."""
        v = np.zeros(self._n)
        v[self._free] = reduced if self._q is None else self._q[:, self._rank :] @ reduced
        return v

    def factor(self, hessian: Array) -> Array:
        reduced = self.reduce(self.reduce(hessian).T)
        return positive_factor(reduced) if reduced.size else reduced

    def newton_step(self, hessian: Array, g: Array) -> Array:
        """Return -Z inv(Z'HZ) Z'g."""
        reduced = self.reduce(g)
        if not reduced.size:
            return np.zeros(self._n)
        return self.expand(-linalg.cho_solve((self.factor(hessian), True), reduced))

    def meeting(self, targets: Array) -> Array:
        """Return the shortest step that takes each held constraint and bound to its target."""
        m, rank = len(self._normals), self._rank
        step = np.where(self._free, 0.0, targets[m:])
        if self._q is not None and rank:
            rows = self._rows[self._order[:rank]]
            misses = targets[rows] - self._normals[rows] @ step
            along = linalg.solve_triangular(self._r[:rank, :rank], misses, trans="T")
            step[self._free] = self._q[:, :rank] @ along
        return step

    def multipliers(self, g: Array) -> Array:
        """Return the least-squares multipliers of the constraints, and then of the bounds."""
        values, rank = np.zeros(len(self._normals)), self._rank
        if self._q is not None and rank:
            along = self._q[:, :rank].T @ g[self._free]
            values[self._rows[self._order[:rank]]] = linalg.solve_triangular(
                self._r[:rank, :rank], along
            )
        return np.append(values, (g - values @ self._normals) * ~self._free)

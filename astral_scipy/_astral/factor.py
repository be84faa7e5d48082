"""Factorisations on a face of the box, for Hessians that come as matrices."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from astral_scipy._astral.coarse import CoarseCorrection, neighbourhoods
from astral_scipy._types import Array, Function, Indices, Mask

# A sparse matrix is factored only if its band holds at most this many entries for each of
# its own. A wider band, as of a two-dimensional grid, costs more than conjugate gradients.
BAND_FILL = 4
# A dense factorisation of order n takes about as long as n / 30 products.
DENSE_PRODUCTS = 30
# A face of this many variables gets a matrix of its own. On a smaller one, that would not pay.
LARGE_FACE = 2000


class Factoriser:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self._band: Array | None = None
        self._neighbourhoods: Indices | None = None
        if sparse.issparse(matrix):
            self._find_band(matrix)

    def _find_band(self, matrix: Any) -> None:
        n = matrix.shape[0]
        matrix.sum_duplicates()
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        place = np.empty(n, dtype=np.intp)
        place[self._order] = np.arange(n)
        entries = matrix.tocoo()
        columns = place[entries.col]
        depths = place[entries.row] - columns
        height = int(depths.max(initial=0)) + 1
        if height * n <= BAND_FILL * max(matrix.nnz, n):
            below = depths >= 0
            self._band = np.zeros((height, n))
            self._band[depths[below], columns[below]] = entries.data[below]

    def cost(self, size: int) -> float:
        """Return how many products take as long as one factorisation on a face of this size."""
        if sparse.issparse(self._matrix):
            return math.inf if self._band is None else 0
        return size // DENSE_PRODUCTS

    def restricted(self, face: Mask) -> tuple[Indices, Function, Function | None] | None:
        """Return a large face's variables, the product on them, and any coarse correction."""
        kept = np.flatnonzero(face)
        if kept.size < LARGE_FACE:
            return None
        if self._neighbourhoods is None:
            self._neighbourhoods = neighbourhoods(self._matrix)
        part = self._matrix if face.all() else self._matrix[kept][:, kept]
        return kept, part.__matmul__, CoarseCorrection.of(part, self._neighbourhoods[kept])

    def solve(self, face: Mask, rhs: Array) -> Array | None:
        """Return the solution on the face, or None if the matrix is not positive definite there."""
        solution = np.zeros_like(rhs)
        try:
            if self._band is None:
                factor = linalg.cho_factor(self._matrix[np.ix_(face, face)], overwrite_a=True)
                solution[face] = linalg.cho_solve(factor, rhs[face])
            else:
                solution[self._order] = self._solve_banded(face[self._order], rhs[self._order])
        except (linalg.LinAlgError, ValueError):  # Non-finite entries raise ValueError.
            return None
        return solution if np.isfinite(solution).all() else None

    def _solve_banded(self, face: Mask, rhs: Array) -> Any:
        assert self._band is not None
        band = self._band * face
        for depth in range(1, len(band)):
            band[depth, :-depth] *= face[depth:]
        band[0, ~face] = 1
        return linalg.cho_solve_banded((linalg.cholesky_banded(band, lower=True), True), rhs * face)

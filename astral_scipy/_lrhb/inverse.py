"""The inverse of the reduced-Hessian model, as `hess_inv`."""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from astral_scipy._interface.operators import SymmetricOperator
from astral_scipy._types import Array


class ReducedInverse(SymmetricOperator):
    """Z inv(R'R) Z' + (I - ZZ') / sigma in the scaled variables, where B = ZT."""

    def __init__(self, columns: list[Array], t: Array, r: Array, sigma: float, scale: Array):
        super().__init__(scale.size)
        self._parts = columns, t, r, sigma, scale

    def __reduce__(self) -> tuple[Any, ...]:
        return ReducedInverse, self._parts

    def _matmat(self, vectors: Any) -> Array:
        columns, t, r, sigma, scale = self._parts
        scaled = scale[:, None] * np.asarray(vectors)
        result = scaled / sigma
        if columns:
            basis = np.array(columns)
            reduced = solve_triangular(t, basis @ scaled, trans="T")
            result += basis.T @ solve_triangular(
                t, cho_solve((r, False), reduced) - reduced / sigma
            )
        return np.asarray(scale[:, None] * result)
